"""Class fractions beside the `mesma` package and Monte Carlo NNLS.

    python benchmarks/classes.py accuracy
    python benchmarks/classes.py speed

Both read the data that TILEDUNMIX_DATA names. `speed` writes 3 GB to the folder for temporary files.
"""

import argparse
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path

import classes_cases as cases
import numpy as np
import xarray as xr
from distributed import Client
from flight_line_measure import measure_run
from threadpoolctl import threadpool_limits

import tiledunmix

SPLITS = 5
# MESMA tries every pair of members, which for Santa Barbara's whole library would take a day.
MESMA_MEMBERS_A_CLASS = {"Santa Barbara mixtures": 25, "Berlin, from Santa Barbara's library": 40}
# An interval is widened by this much, since the truth is no more exact.
MARGIN = 0.01
GRANULE = (1280, 1242)
CORES = 2


def error_and_cover(truth, mean, lower=None, upper=None):
    error = np.abs(mean - truth).mean()
    return (
        (error,) if lower is None else (error, np.mean((lower - MARGIN <= truth) & (truth <= upper + MARGIN)))
    )


def unmixed(case, folder, client, **options):
    cube = xr.DataArray(
        case.cube, dims=("y", "x", "band"), coords={"wavelength": ("band", case.library.wavelength)}
    )
    with warnings.catch_warnings(action="ignore", category=tiledunmix.UnmixingWarning):
        library = case.library.write(folder / "library.csv")
        result = tiledunmix.unmix(
            cube, library=library, classes="class", client=client, quiet=True, **options
        )
    return result.sel(endmember=case.library.names)


def scores(case, result, mesma_members):
    known = np.isfinite(case.fractions).all(axis=-1)
    truth, pixels = case.fractions[known], case.cube[known]
    ours = (result[name].values[:, known].T for name in ("abundance", "abundance_lower", "abundance_upper"))
    fewer = cases.some_of_each(case.library, mesma_members, np.random.default_rng(0))
    mean, deviation = cases.monte_carlo_nnls(pixels, case.library)
    return (
        error_and_cover(truth, *ours),
        *(
            error_and_cover(truth, cases.mesma(pixels, fewer, each))
            for each in (cases.MESMA_DEFAULTS, cases.MESMA_BEST)
        ),
        error_and_cover(truth, mean, mean - 1.645 * deviation, mean + 1.645 * deviation),
    )


def accuracy(folder, tiny):
    if tiny:
        table, options = (
            {"made up": [cases.split_case(cases.made_up(), 0, (8, 8))]},
            {"chains": 1, "sweeps": 50},
        )
    else:
        table, options = (
            {
                "Berlin, four classes": [cases.berlin("level_1")],
                "Berlin, six classes": [cases.berlin("level_3")],
            },
            {},
        )
        table["Berlin, from Santa Barbara's library"] = [cases.berlin_from_santa_barbara()]
        for name, spectra in {
            "Santa Barbara mixtures": cases.santa_barbara(),
            "EMIT library mixtures": cases.emit(),
        }.items():
            table[name] = list(map(partial(cases.split_case, spectra), range(SPLITS)))
    print("| case | tiledunmix | `mesma` | at its best | Monte Carlo NNLS | ours by split | any doubt |")
    print("|---" * 7 + "|")
    with Client(
        processes=False,
        n_workers=1,
        threads_per_worker=1,
        host="127.0.0.1",
        protocol="tcp://",
        dashboard_address=None,
    ) as client:
        for name, splits in table.items():
            results = [unmixed(case, folder, client, **options) for case in splits]
            rows = [
                scores(case, result, MESMA_MEMBERS_A_CLASS.get(name))
                for case, result in zip(splits, results, strict=True)
            ]
            means = [np.mean(method, axis=0) for method in zip(*rows, strict=True)]
            cells = [
                f"{error:.3f}" + "".join(f" ({share:.0%})" for share in cover) for error, *cover in means
            ]
            each = ", ".join(f"{error:.3f} ({cover:.0%})" for (error, cover), *_ in rows)
            doubted = sum(bool(result.attrs["doubts"]) for result in results)
            print(f"| {name} | {' | '.join(cells)} | {each} | {doubted} of {len(rows)} |", flush=True)


def write_granule(header, ground, shape):
    """Float32 BIL, with EMIT's gaps flagged. Gives the first row's spectra and fractions."""
    rng, first = np.random.default_rng(0), None
    with header.with_suffix(".img").open("wb") as file:
        for _ in range(shape[0]):
            row = cases.mix(ground, shape[1], rng)
            first = first or row
            file.write(row[0].T.astype("<f4").tobytes())
    fields = {"lines": shape[0], "samples": shape[1], "bands": len(ground.wavelength), "data type": 4}
    fields |= {"interleave": "bil", "byte order": 0, "wavelength units": "nm"}
    for key, values in {
        "wavelength": ground.wavelength,
        "bbl": map(int, map(cases.is_clear, ground.wavelength)),
    }.items():
        fields[key] = "{" + ", ".join(map(str, values)) + "}"
    header.write_text("ENVI\n" + "".join(f"{key} = {value}\n" for key, value in fields.items()))
    return first


def blended(library, times):
    """A library with that many times the members, each a blend of two of its class."""
    rng, larger = np.random.default_rng(0), library.take(np.tile(np.arange(len(library.classes)), times))
    for row, name in enumerate(larger.classes[len(library.classes) :], len(library.classes)):
        other = rng.choice(library.spectra[library.classes == name])
        larger.spectra[row] += rng.uniform(0.1, 0.5) * (other - larger.spectra[row])
    return larger


def speed(folder, tiny):
    library, shape = (cases.made_up(), (8, 16)) if tiny else (cases.emit(all_bands=True), GRANULE)
    pixels, truth = write_granule(folder / "granule.hdr", library, shape)
    clear = np.array([cases.is_clear(centre) for centre in library.wavelength])
    on_clear = cases.Labelled(
        library.spectra[:, clear], library.classes, library.sites, library.wavelength[clear]
    )
    with threadpool_limits(1):
        started = time.perf_counter()
        theirs = cases.mesma(pixels[:, clear], on_clear, cases.MESMA_DEFAULTS)
        peer = (time.perf_counter() - started) * shape[0] / CORES
    print(
        "| method | members | seconds | against `mesma` | peak GB | error of the first row |\n"
        + "|---" * 6
        + "|"
    )
    print(f"| `mesma` | {len(library.classes):,} | {peer:,.0f} | | | {np.abs(theirs - truth).mean():.3f} |")
    for members in (library, blended(library, 10)):
        options = "--library", members.write(folder / "library.csv"), "--classes", "class", "--workers", CORES
        run = measure_run(folder / "granule.hdr", folder / "out", *options, "--dashboard-port", 0)
        ours = tiledunmix.open_result(folder / "out").abundance.sel(endmember=library.names)[:, 0].values.T
        cost = f"{run.seconds:.0f} | {peer / run.seconds:.0f} × | {run.peak_bytes / 1e9:.2f}"
        print(
            f"| tiledunmix | {len(members.classes):,} | {cost} | {np.abs(ours - truth).mean():.3f} |",
            flush=True,
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("part", nargs="?", choices=["accuracy", "speed"], help="both, if left out")
    parser.add_argument("--tiny", action="store_true", help="a trial on a few made-up pixels")
    arguments = parser.parse_args()
    for part in (accuracy, speed):
        if arguments.part in (None, part.__name__):
            with tempfile.TemporaryDirectory() as scratch:
                part(Path(scratch), arguments.tiny)
