"""Accuracy with default settings, beside N-FINDR + FCLS and VCA + FCLS. Prints Markdown tables.

python benchmarks/accuracy.py [real] [simulated] [presence] [count] [paper] [shaped]

With no part named, all run. TILEDUNMIX_DATA names the folder of scenes and libraries.
"""

import itertools
import os
import sys
import warnings
from pathlib import Path

import numpy as np
from accuracy_scenes import coverage, errors, paper_scene, real_scene, simulated_scene
from distributed import Client

import tiledunmix
from tiledunmix.model.angles import angles, match
from tiledunmix.model.endmembers.preparation import survey
from tiledunmix.model.endmembers.search.classical import fcls, nfindr, vca
from tiledunmix.model.options import ModelOptions

SEEDS = range(5)
PEERS = {"N-FINDR": nfindr, "VCA": vca}


def row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def heading(*cells):
    print()
    row(*cells)
    print("|---" * len(cells) + "|")


def unmix(scene, seed, **options):
    return tiledunmix.unmix(scene.cube, len(scene.spectra), seed=seed, quiet=True, **options)


def scored(scenes, results):
    return [
        errors(scene, result.spectra.values, result.abundance.values)
        for scene, result in zip(scenes, results, strict=True)
    ]


def scored_peer(scenes, extract):
    scores = []
    for seed, scene in enumerate(scenes):
        spectra = scene.values[:, extract(scene.values, len(scene.spectra), np.random.default_rng(seed))].T
        scores.append(errors(scene, spectra, fcls(spectra, scene.values)))
    return scores


def compared(scenes, results):
    """Median angle and RMSE of tiledunmix, then of each peer."""
    methods = [scored(scenes, results), *(scored_peer(scenes, extract) for extract in PEERS.values())]
    medians = (np.median([(s["angle"].mean(), s["rmse"]) for s in scores], axis=0) for scores in methods)
    return [f"{angle:.2f}° / {rmse:.3f}" for angle, rmse in medians]


def converged(results):
    return f"{sum(result.attrs['converged'] for result in results)} of {len(results)}"


def suggested_count(scene):
    return survey(scene.values, ModelOptions(), None).count


def real(data):
    heading("scene", "tiledunmix", *PEERS, "`--model paper`", "seeds apart", "converged", "`-n auto`")
    for name in ("samson", "jasper", "moffett"):
        scene = real_scene(data, name)
        results = [unmix(scene, seed) for seed in SEEDS]
        pairs = itertools.combinations([result.spectra.values for result in results], 2)
        apart = max(angles(first, second).max() for first, second in pairs)
        [paper] = scored([scene], [unmix(scene, 0, model="paper")])
        row(
            name,
            *compared([scene] * len(results), results),
            f"{paper['angle'].mean():.2f}° / {paper['rmse']:.3f}",
            f"{apart:.2f}°",
            converged(results),
            f"{suggested_count(scene)} for {len(scene.spectra)}",
        )


def simulated(data):
    heading("scene", "R", "dB", "tiledunmix", *PEERS, "abundances covered", "spectra covered", "converged")
    cases = [("no pure", 3, 40), ("no pure", 4, 35), ("no pure", 5, 45), ("dirichlet", 5, 30)]
    for case in [*cases, ("zeros", 6, 35), ("zeros", 12, 35)]:
        scenes = [simulated_scene(data, *case, seed) for seed in SEEDS]
        results = list(map(unmix, scenes, SEEDS))
        covered = np.mean(list(map(coverage, scenes, results)), axis=0)
        row(*case, *compared(scenes, results), *(f"{share:.1%}" for share in covered), converged(results))


def presence(data):
    stated, present = [], []
    for seed in SEEDS:
        scene = simulated_scene(data, "zeros", 5, 30, seed)
        result = unmix(scene, seed)
        stated.append(result.presence.values[match(result.spectra.values, scene.spectra)].ravel())
        present.append(scene.abundances.ravel() > 0)
    stated, present = np.concatenate(stated), np.concatenate(present)
    heading("`presence`", "values", "mean stated", "truly present")
    for low, high in itertools.pairwise([0, 0.05, 0.2, 0.5, 0.8, 0.95, 1.001]):
        inside = (low <= stated) & (stated < high)
        row(
            f"{low} to {high:.2g}",
            inside.sum(),
            f"{stated[inside].mean():.3f}",
            f"{present[inside].mean():.3f}",
        )


def count(data):
    heading("scenes at 30 dB, R = 3 to 8", "exact")
    for kind in ("no pure", "dirichlet", "zeros"):
        cases = list(itertools.product(range(3, 9), SEEDS))
        exact = sum(suggested_count(simulated_scene(data, kind, r, 30, seed)) == r for r, seed in cases)
        row(kind, f"{exact} of {len(cases)}")


def paper_rows(label, scenes, variants):
    methods = {
        name: scored(scenes, [unmix(scene, seed, **options) for seed, scene in enumerate(scenes)])
        for name, options in variants.items()
    }
    methods |= {name: scored_peer(scenes, extract) for name, extract in PEERS.items()}
    for name, scores in methods.items():
        angle, mse, gmse = (np.median([s[key] for s in scores], axis=0) for key in ("angle", "mse", "gmse"))
        lists = (np.round(10 * np.radians(angle), 2), np.round(mse, 2), np.round(gmse).astype(int))
        row(label, name, *(", ".join(map(str, values)) for values in lists))


def paper(data):
    heading("scene", "method", "angle, radians × 10", "MSE", "GMSE")
    for materials, snr in itertools.product((3, 5), (5, 15, 25)):
        scenes = [paper_scene(data, materials, snr, seed) for seed in SEEDS]
        paper_rows(f"R = {materials}, {snr} dB", scenes, {"`paper`": {"model": "paper"}, "default": {}})


def shaped(data):
    heading("scene", "method", "angle, radians × 10", "MSE", "GMSE")
    scenes = [paper_scene(data, 3, 15, seed, shaped_noise=True) for seed in SEEDS]
    variants = {
        f"`paper`, `{name}`": {"model": "paper", "subspace": name} for name in ("mnf", "hysime", "pca")
    }
    paper_rows("shaped noise", scenes, variants | {"default": {}})


if __name__ == "__main__":
    parts = {part.__name__: part for part in (real, simulated, presence, count, paper, shaped)}
    if "TILEDUNMIX_DATA" not in os.environ or not set(sys.argv[1:]) <= set(parts):
        sys.exit(__doc__)
    warnings.simplefilter("ignore", tiledunmix.UnmixingWarning)
    with Client(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"):
        for name in sys.argv[1:] or parts:
            parts[name](Path(os.environ["TILEDUNMIX_DATA"]))
