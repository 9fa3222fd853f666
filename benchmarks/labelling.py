"""What naming a blind run gains, and how well --like keeps unchanged ground unchanged.

    python benchmarks/labelling.py names
    python benchmarks/labelling.py like

Both read the data that TILEDUNMIX_DATA names.
"""

import argparse
import os
import tempfile
import time
import warnings
from functools import partial

import classes_cases
import landscapes
import numpy as np
import xarray as xr
from distributed import Client

import tiledunmix

# No setting was chosen on these.
FIRST_SEED = 400
ENDMEMBERS, PUREST = 9, 30
BOUNDED = ("abundance", "abundance_lower", "abundance_upper")


def with_wavelengths(cube, wavelength):
    return xr.DataArray(cube, {"wavelength": ("band", wavelength, {"units": "nm"})}, ("y", "x", "band"))


def named_by_truth(blind, truth, names):
    """What a user who knows the ground would do. `truth` is (y, x, class), and NaN where it is unknown."""
    known, labels = np.isfinite(truth).all(axis=-1), {}
    for number, abundance in enumerate(blind.abundance.values[:, known], 1):
        purest = np.argsort(-abundance, kind="stable")[:PUREST]
        labels.setdefault(str(names[truth[known][purest].mean(axis=0).argmax()]), []).append(number)
    return labels


def labelled_scores(cube, truth, names, unmix, endmembers):
    """The error of adding the maps up; then the error, the share held and the score of the labelled ones."""
    blind = unmix(cube, endmembers)
    labels, known = named_by_truth(blind, truth, names), np.isfinite(truth).all(axis=-1)
    result = tiledunmix.label(blind, labels, cube=cube, quiet=True).reindex(endmember=names, fill_value=0)
    added = [blind.abundance.values[np.array(labels.get(name, []), int) - 1].sum(axis=0) for name in names]
    error = np.abs(np.array(added)[:, known].T - truth[known]).mean()
    return error, *landscapes.score(truth[known], *(result[name].values[:, known].T for name in BOUNDED))


def names(unmix, tiny):
    print("| scene | maps added up | labelled: error | present fractions held | interval score |")
    unmix, rows = partial(unmix, chains=1), []
    for seed in range(FIRST_SEED, FIRST_SEED + (1 if tiny else 12)):
        scene = landscapes.landscape(seed, 24 if tiny else 90)
        cube = with_wavelengths(scene.cube, scene.wavelength)
        rows.append(labelled_scores(cube, scene.fractions, scene.names, unmix, 5 if tiny else ENDMEMBERS))
        print("| seed {} | {:.3f} | {:.3f} | {:.0%} | {:.2f} |".format(seed, *rows[-1]), flush=True)
    worst = np.max(rows, axis=0)
    worst[2] = np.min(rows, axis=0)[2]
    for title, row in (("mean", np.mean(rows, axis=0)), ("worst", worst)):
        print("| {} | {:.3f} | {:.3f} | {:.1%} | {:.2f} |".format(title, *row))
    if os.environ.get("TILEDUNMIX_DATA") and not tiny:
        case = classes_cases.berlin("level_1")
        cube = with_wavelengths(case.cube, case.library.wavelength)
        row = labelled_scores(cube, case.fractions, case.library.names.tolist(), unmix, ENDMEMBERS)
        print("| Berlin | {:.3f} | {:.3f} | {:.0%} | {:.2f} |".format(*row))


def timed(call):
    started = time.perf_counter()
    return call(), time.perf_counter() - started


def deviations_apart(one, other):
    return np.sqrt(((one.abundance - other.abundance) ** 2).mean() / (other.abundance_sd**2).mean())


def like(unmix, tiny):
    print("| scene | fit | most moved share | run afresh | deviations apart | with another seed | time |")
    for seed in range(FIRST_SEED, FIRST_SEED + (1 if tiny else 6), 2):
        scene, other = (landscapes.landscape(each, 24 if tiny else 90) for each in (seed, seed + 7))
        half, changed = len(scene.cube) // 2, scene.cube.copy()
        changed[half:] = other.cube[half:]
        first, second = (with_wavelengths(cube, scene.wavelength) for cube in (scene.cube, changed))
        with tempfile.TemporaryDirectory() as folder:
            classes = {"library": landscapes.write(scene, folder)[1], "classes": "cover"}
            for kind, options in (("blind", {"n_endmembers": len(scene.names)}), ("classes", classes)):
                fit, seconds = timed(partial(unmix, first, **options))
                again, replayed = timed(partial(tiledunmix.unmix, first, like=fit, quiet=True))
                runs = [tiledunmix.unmix(second, like=fit, quiet=True, seed=2)]
                runs += [unmix(second, **options)] if kind == "classes" else []
                moved = [
                    np.abs((run.abundance - fit.abundance)[:, :half].mean(("y", "x"))).max() for run in runs
                ]
                reseeded = tiledunmix.unmix(first, like=fit, quiet=True, seed=1)
                apart = " | ".join(f"{deviations_apart(run, fit):.2f}" for run in (again, reseeded))
                afresh = f"{moved[1]:.4f}" if len(moved) > 1 else ""
                figures = f"{moved[0]:.4f} | {afresh} | {apart} | {replayed / seconds:.2f} ×"
                print(f"| seed {seed} | {kind} | {figures} |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("part", nargs="?", choices=("names", "like"))
    parser.add_argument("--tiny", action="store_true", help="only check that it runs")
    arguments = parser.parse_args()
    quick = {"chains": 1, "sample_size": 100, "burn_in": 12, "sweeps": 10} if arguments.tiny else {}
    warnings.simplefilter("ignore", tiledunmix.UnmixingWarning)
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp://"}
    with Client(processes=False, n_workers=1, threads_per_worker=2, **local):
        for part in (names, like):
            if arguments.part in (None, part.__name__):
                part(partial(tiledunmix.unmix, quiet=True, **quick), arguments.tiny)


if __name__ == "__main__":
    main()
