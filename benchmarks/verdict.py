"""How often a run is `in_doubt`: with a full library, without its green class, and with wrong wavelengths.

    python benchmarks/verdict.py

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
from distributed import Client
from labelling import with_wavelengths

import tiledunmix

# No setting was chosen on these.
FIRST_SEED = 500
WAVELENGTH_ERROR = 1.06


def libraries(library, green):
    # The spectra stay where they are measured, and claim other wavelengths.
    shifted = classes_cases.Labelled(
        library.spectra, library.classes, library.sites, library.wavelength * WAVELENGTH_ERROR
    )
    return {"full": library, "no green": library.take(library.classes != green), "6% off": shifted}


def in_brief(result):
    doubts = ", ".join(f"{doubt['kind']} {doubt['share']:.1%}" for doubt in result.attrs["doubts"])
    return f"{result.attrs['verdict']} ({doubts})" if doubts else result.attrs["verdict"]


def verdicts(title, cube, library, green, options):
    results = []
    with tempfile.TemporaryDirectory() as folder:
        for each in libraries(library, green).values():
            given = {"library": each.write(Path(folder, "library.csv")), "classes": "class"}
            results.append(tiledunmix.unmix(with_wavelengths(cube, library.wavelength), **given, **options))
    print(f"| {title} | {' | '.join(map(in_brief, results))} |", flush=True)
    return [result.attrs["verdict"] == "in_doubt" for result in results]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--tiny", action="store_true", help="only check that it runs")
    tiny = parser.parse_args().tiny
    options = {"quiet": True, "chains": 1} | (
        {"sample_size": 100, "burn_in": 12, "sweeps": 10} if tiny else {}
    )
    warnings.simplefilter("ignore", tiledunmix.UnmixingWarning)
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp://"}
    with Client(processes=False, n_workers=1, threads_per_worker=2, **local):
        print("| scene | full library | without green | wavelengths 6% off |")
        rows = []
        # Even seeds have no rare material, which the library would lack.
        for seed in range(FIRST_SEED, FIRST_SEED + (2 if tiny else 24), 2):
            scene = landscapes.landscape(seed, 24 if tiny else 90)
            library = classes_cases.Labelled(scene.library, scene.labels, scene.labels, scene.wavelength)
            title = f"seed {seed}, {scene.fractions[..., 0].mean():.0%} green"
            rows.append(verdicts(title, scene.cube, library, "green", options))
        print("| in doubt, of {} | {} | {} | {} |".format(len(rows), *np.sum(rows, axis=0)))
        if (data := os.environ.get("TILEDUNMIX_DATA")) and not tiny:
            case = classes_cases.berlin("level_1")
            verdicts("Berlin", case.cube, case.library, "vegetation", options)
            print("HySU, -n 4:", in_brief(tiledunmix.unmix(Path(data, "scenes/hysu.hdr"), 4, quiet=True)))


if __name__ == "__main__":
    main()
