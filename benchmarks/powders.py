"""Weighed mineral powders under both mixing laws, and how often other ground raises the `nonlinear` doubt.

    python benchmarks/powders.py

It reads the data that TILEDUNMIX_DATA names.
"""

import argparse
import os
import tempfile
import warnings
from pathlib import Path

import classes_cases
import landscapes
import numpy as np
import pandas as pd
from distributed import Client
from labelling import with_wavelengths

import tiledunmix
from tiledunmix.postprocessing.calibration_fit import OF_GRAINS, fit_calibration
from tiledunmix.postprocessing.comparison import figures_of
from tiledunmix.postprocessing.placed_maps import FRACTIONS

LANDSCAPES, DRAWS = 24, 30


def is_nonlinear(result):
    return any(doubt["kind"] == "nonlinear" for doubt in result.attrs["doubts"])


def shown(figures):
    return f"{figures['rmse']:.3f}; {figures['covered']:.0%}"


def scored(maps, truth, standards):
    """The other samples, after what `calibrate` fits to these."""
    fitted = fit_calibration(
        {name: each[:, standards] for name, each in maps.items()}, truth[:, standards], OF_GRAINS
    )
    others = np.delete(np.arange(truth.shape[1]), standards)
    return fitted.calibration.maps({name: each[:, others] for name, each in maps.items()}), truth[:, others]


def powder(folder, name, tiny):
    spectra, library, mass = (folder / f"{name}_{part}.csv" for part in ("spectra", "endmembers", "mass"))
    linear, intimate = (
        tiledunmix.unmix(spectra, library=library, fix_endmembers=True, mixing=mixing, quiet=True)
        for mixing in ("linear", "intimate")
    )
    truth = pd.read_csv(mass, index_col=0).loc[intimate["sample"].values, intimate.endmember.values].values.T
    before, maps = (
        {name: result[name].values[..., 0] for name in FRACTIONS} for result in (linear, intimate)
    )
    count, rng = truth.shape[1], np.random.default_rng(0)
    alone = [scored(maps, truth, np.delete(np.arange(count), sample))[0] for sample in range(count)]
    each = {name: np.hstack([one[name] for one in alone]) for name in maps}
    fifths = pd.DataFrame(
        figures_of(*scored(maps, truth, rng.permutation(count)[: round(count / 5)]))
        for _ in range(2 if tiny else DRAWS)
    )
    cells = [shown(figures_of(one, truth)) for one in (before, maps, each)]
    cells += [f"{shown(fifths.mean())} (worst {fifths.rmse.max():.3f})", is_nonlinear(linear)]
    print(f"| {name}, {count} samples |", *(f"{cell} |" for cell in cells), flush=True)


def land(data, tiny):
    """Linear runs on ground that is not made of grains."""
    options = {"quiet": True, "chains": 1, "burn_in": 12, "sweeps": 10}
    with tempfile.TemporaryDirectory() as folder:

        def with_classes(cube, library):
            path = library.write(Path(folder, "library.csv"))
            return tiledunmix.unmix(
                with_wavelengths(cube, library.wavelength), library=path, classes="class", **options
            )

        for seed in range(1 if tiny else LANDSCAPES):
            scene = landscapes.landscape(seed, 24 if tiny else 90)
            library = classes_cases.Labelled(scene.library, scene.labels, scene.labels, scene.wavelength)
            yield f"landscape {seed}, blind", tiledunmix.unmix(scene.cube, len(scene.names), **options)
            yield f"landscape {seed}, classes", with_classes(scene.cube, library)
        if data and not tiny:
            for name, count in {"hysu": 6, "samson": 3, "jasper": 4, "moffett": 3}.items():
                yield name, tiledunmix.unmix(Path(data, f"scenes/{name}.hdr"), count, **options)
            berlin = classes_cases.berlin("level_1")
            yield "Berlin, blind", tiledunmix.unmix(berlin.cube, **options)
            yield "Berlin, classes", with_classes(berlin.cube, berlin.library)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--tiny", action="store_true", help="only check that it runs")
    tiny, data = parser.parse_args().tiny, os.environ.get("TILEDUNMIX_DATA")
    warnings.simplefilter("ignore", tiledunmix.UnmixingWarning)
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp://"}
    with Client(processes=False, n_workers=1, threads_per_worker=2, **local):
        print("| RMSE; held | linear | intimate | calibrated on the others | on a fifth | `nonlinear` |")
        for name in ("binary", "mafic")[: (1 if tiny else 2) * bool(data)]:
            powder(Path(data, "tables"), name, tiny)
        raised = {title: is_nonlinear(result) for title, result in land(data, tiny)}
    print(f"`nonlinear` in {sum(raised.values())} of {len(raised)} other runs:", *filter(raised.get, raised))


if __name__ == "__main__":
    main()
