"""Accuracy with default settings, beside N-FINDR + FCLS and VCA + FCLS. Prints Markdown tables.

python benchmarks/accuracy.py [--tiny] [PART ...]

The parts are ground, new_ground, real, berlin, varying, simulated, presence, count, paper and shaped; by
default, all run. TILEDUNMIX_DATA names the folder of scenes and libraries. --tiny runs a short case of each.
"""

import argparse
import itertools
import os
import warnings
from collections import Counter
from dataclasses import dataclass, field, replace
from pathlib import Path

import accuracy_scenes
import numpy as np
from accuracy_scenes import (
    MEASURED,
    area_error,
    coverage,
    errors,
    paper_scene,
    real_scene,
    simulated_scene,
    usgs_spectra,
    varying_scene,
)
from distributed import Client

import tiledunmix
from tiledunmix.model.angles import angles, match
from tiledunmix.model.endmembers.preparation import prepare
from tiledunmix.model.endmembers.search.classical import fcls, nfindr, vca
from tiledunmix.model.options import ModelOptions

PEERS = {"N-FINDR": nfindr, "VCA": vca}


@dataclass(frozen=True)
class Bench:
    data: Path
    seeds: range = range(5)
    # Which of each part's cases run.
    chosen: slice = field(default_factory=lambda: slice(None))
    options: dict = field(default_factory=dict)

    def cases(self, *cases):
        return cases[self.chosen]

    def unmix(self, cube, endmembers, seed, **options):
        return tiledunmix.unmix(cube, endmembers, seed=seed, quiet=True, **self.options | options)

    def unmix_each(self, scenes, **options):
        return [self.unmix(s.cube, len(s.spectra), seed, **options) for seed, s in enumerate(scenes)]


def parse_arguments(usage, parts):
    """Exits if the data is missing."""
    parser = argparse.ArgumentParser(usage=usage)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--tiny", action="store_true")
    arguments = parser.parse_args()
    if "TILEDUNMIX_DATA" not in os.environ:
        parser.exit(0 if arguments.tiny else 2, "Nothing was measured, since TILEDUNMIX_DATA is not set.\n")
    if not set(arguments.parts) <= set(parts):
        parser.error("no such part")
    return arguments


def row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def heading(*cells):
    print()
    row(*cells)
    print("|---" * len(cells) + "|")


def scored(scenes, results):
    return [
        errors(scene, result.spectra.values, result.abundance.values)
        for scene, result in zip(scenes, results, strict=True)
    ]


def by_peer(scene, extract, seed):
    """Spectra and abundances."""
    spectra = scene.values[:, extract(scene.values, len(scene.spectra), np.random.default_rng(seed))].T
    return spectra, fcls(spectra, scene.values)


def scored_peer(scenes, extract):
    return [errors(scene, *by_peer(scene, extract, seed)) for seed, scene in enumerate(scenes)]


def compared(scenes, results):
    """Median angle and RMSE of tiledunmix, then of each peer."""
    methods = [scored(scenes, results), *(scored_peer(scenes, extract) for extract in PEERS.values())]
    medians = (np.median([(s["angle"].mean(), s["rmse"]) for s in scores], axis=0) for scores in methods)
    return [f"{angle:.2f}° / {rmse:.3f}" for angle, rmse in medians]


def converged(results):
    return f"{sum(result.attrs['converged'] for result in results)} of {len(results)}"


def doubts(results):
    """How many runs raised each kind."""
    kinds = Counter(kind for result in results for kind in {d["kind"] for d in result.attrs["doubts"]})
    return ", ".join(f"`{kind}` in {runs}" for kind, runs in sorted(kinds.items())) or "none"


def seeds_apart(results):
    pairs = itertools.combinations([result.spectra.values for result in results], 2)
    return f"{max((angles(a[match(a, b)], b).max() for a, b in pairs), default=0):.2f}°"


def suggested_count(scene, seed=0):
    return prepare(scene.values, ModelOptions(seed=seed), None).count


def ground_row(bench, name, label, scene, answers, raised=""):
    """The last column is HySU's area error, or the worst of the four panels."""
    figures = []
    for spectra, abundances in answers:
        apart = angles(spectra[:, None], scene.spectra).min(axis=0)
        own = apart[:4].max() if name == "panels" else np.nan
        if len(spectra) >= len(scene.spectra):
            apart = angles(spectra[match(spectra, scene.spectra)], scene.spectra)
            own = area_error(bench.data, scene, spectra, abundances) if name == "hysu" else apart[:4].max()
        figures.append((len(spectra), apart.mean(), apart.max(), own))
    count, mean, worst, own = np.median(figures, axis=0)
    row(name, label, f"{count:.0f}", f"{mean:.2f}°", f"{worst:.2f}°", f"{own:.2f}", raised)


def ground(bench):
    heading("scene", "run", "endmembers", "mean angle", "worst", "area error, or worst panel", "doubts")
    blind = [("hysu", 6), ("hysu", "auto"), ("hysu", 4), ("panels", 6), ("panels", "auto")]
    for name, given in bench.cases(*blind, ("hysu", "image"), ("hysu", "field")):
        scene, source, options = real_scene(bench.data, name), bench.data / "scenes" / f"{name}.hdr", {}
        if given in ("image", "field"):
            options = {"library": bench.data / "libraries" / f"hysu_{given}.csv"}
        results = [bench.unmix(source, 6 if options else given, seed, **options) for seed in bench.seeds]
        answers = [(result.spectra.values, result.abundance.values) for result in results]
        ground_row(
            bench, name, f"{given} library" if options else f"`-n {given}`", scene, answers, doubts(results)
        )
        for peer, extract in PEERS.items() if given == 6 else ():
            ground_row(bench, name, peer, scene, [by_peer(scene, extract, seed) for seed in bench.seeds])


def new_ground(bench):
    heading("scene", "score", "tiledunmix", "N-FINDR", "doubts")
    for name, (scene, count, score) in bench.cases(*MEASURED.items()):
        scene = scene(bench.data)
        result = bench.unmix(scene.cube, count, 0)
        valid = np.isfinite(scene.values).all(axis=0)
        spectra = scene.values[:, valid][:, nfindr(scene.values[:, valid], count, np.random.default_rng(0))].T
        answers = (
            (result.spectra.values, result.abundance.values),
            (spectra, fcls(spectra, np.nan_to_num(scene.values))),
        )
        row(
            name,
            score.__doc__,
            *(f"{score(bench.data, scene, *answer):.3f}" for answer in answers),
            doubts([result]),
        )
    if bench.chosen.stop is None:
        targets = np.load(bench.data / "scenes" / "hysu_wide_reference.npz")["targets"]
        raised = bench.unmix(bench.data / "scenes" / "hysu_wide.hdr", 4, 0).attrs["doubts"]
        hits = [bool(targets[doubt["row"], doubt["column"]].any()) for doubt in raised if "row" in doubt]
        print(
            f"\nOn the wide HySU scene with -n 4, {sum(hits)} of {len(hits)} placed doubts point at a target."
        )


def real(bench):
    models = ("scaled", "paper")
    heading("scene", "tiledunmix", *PEERS, *models, "seeds apart", "converged", "doubts", "`-n auto`")
    for name in bench.cases("moffett", "samson", "jasper"):
        scene = real_scene(bench.data, name)
        results = bench.unmix_each(scenes := [scene] * len(bench.seeds))
        others = (scored([scene], bench.unmix_each([scene], model=model))[0] for model in models)
        row(
            name,
            *compared(scenes, results),
            *(f"{score['angle'].mean():.2f}° / {score['rmse']:.3f}" for score in others),
            seeds_apart(results),
            converged(results),
            doubts(results),
            f"{suggested_count(scene)} for {len(scene.spectra)}",
        )


def berlin(bench):
    heading("`-n`", "seeds apart", "converged", "doubts")
    for count in bench.cases(*range(4, 9)):
        results = [bench.unmix(bench.data / "scenes" / "berlin.hdr", count, seed) for seed in bench.seeds]
        row(count, seeds_apart(results), converged(results), doubts(results))


def varying(bench):
    heading("spectra", "tiledunmix", *PEERS, "worst material", "present covered", "doubts", "`-n auto` exact")
    for source in bench.cases("built-in", "USGS"):
        seeds = range(2 * len(bench.seeds))
        drawn = (usgs_spectra(bench.data, 5, np.random.default_rng(seed)) for seed in seeds)
        scenes = list(map(varying_scene, seeds, drawn if source == "USGS" else itertools.repeat(None)))
        exact = sum(suggested_count(scene) == 5 for scene in scenes)
        results = bench.unmix_each(scenes := scenes[: len(bench.seeds)])
        worst = np.median([score["angle"].max() for score in scored(scenes, results)])
        covered = np.mean(list(map(coverage, scenes, results)), axis=0)[1]
        row(
            source,
            *compared(scenes, results),
            f"{worst:.2f}°",
            f"{covered:.1%}",
            doubts(results),
            f"{exact} of {len(seeds)}",
        )


def simulated(bench):
    heading(
        "scene", "R", "dB", "tiledunmix", *PEERS, "covered: all", "present", "spectra", "converged", "doubts"
    )
    full = [("no pure", 3, 40), ("no pure", 4, 35), ("no pure", 5, 45)]
    for case in bench.cases(*full, ("dirichlet", 5, 30), ("zeros", 6, 35)):
        scenes = [simulated_scene(bench.data, *case, seed) for seed in bench.seeds]
        results = bench.unmix_each(scenes)
        covered = (f"{share:.1%}" for share in np.mean(list(map(coverage, scenes, results)), axis=0))
        row(*case, *compared(scenes, results), *covered, converged(results), doubts(results))


def presence(bench):
    scenes = [simulated_scene(bench.data, "zeros", 5, 30, seed) for seed in bench.seeds]
    stated = np.concatenate(
        [
            result.presence.values[match(result.spectra.values, scene.spectra)].ravel()
            for scene, result in zip(scenes, bench.unmix_each(scenes), strict=True)
        ]
    )
    present = np.concatenate([scene.abundances.ravel() > 0 for scene in scenes])
    heading("`presence`", "values", "mean stated", "truly present")
    for low, high in itertools.pairwise([0, 0.05, 0.2, 0.5, 0.8, 0.95, 1.001]):
        inside = (low <= stated) & (stated < high)
        means = (f"{values[inside].mean():.3f}" for values in (stated, present))
        row(f"{low} to {high:.2g}", inside.sum(), *means)


def count(bench):
    heading("scenes at 30 dB, R = 3 to 8", "exact")
    for kind in bench.cases("no pure", "dirichlet", "zeros"):
        cases = list(itertools.product(range(3, 9), bench.seeds))
        exact = sum(suggested_count(simulated_scene(bench.data, kind, r, 30, seed)) == r for r, seed in cases)
        row(kind, f"{exact} of {len(cases)}")


def paper_rows(bench, label, scenes, options, peers):
    results = bench.unmix_each(scenes, **options)
    models = "/".join(sorted({result.attrs["model"] for result in results}))
    methods = {
        f"`{models}` (converged {converged(results)}; doubts: {doubts(results)})": scored(scenes, results)
    }
    methods |= {name: scored_peer(scenes, extract) for name, extract in peers.items()}
    for name, scores in methods.items():
        angle, mse, gmse = (np.median([s[key] for s in scores], axis=0) for key in ("angle", "mse", "gmse"))
        lists = (np.round(10 * np.radians(angle), 2), np.round(mse, 2), np.round(gmse).astype(int))
        row(label, name, *(", ".join(map(str, values)) for values in lists))


def paper(bench):
    heading("scene", "method", "angle, radians × 10", "MSE", "GMSE")
    for materials, snr in bench.cases(*itertools.product((3, 5), (5, 15, 25))):
        scenes = [paper_scene(bench.data, materials, snr, seed) for seed in bench.seeds]
        paper_rows(bench, f"R = {materials}, {snr} dB", scenes, {}, PEERS)


def shaped(bench):
    heading("subspace", "method", "angle, radians × 10", "MSE", "GMSE")
    scenes = [paper_scene(bench.data, 3, 15, seed, shaped_noise=True) for seed in bench.seeds]
    for name in bench.cases(None, "mnf", "hysime", "pca"):
        options = {"model": "paper", "subspace": name} if name else {}
        paper_rows(bench, name or "default", scenes, options, {} if name else PEERS)


PARTS = {
    part.__name__: part
    for part in (ground, new_ground, real, berlin, varying, simulated, presence, count, paper, shaped)
}

if __name__ == "__main__":
    arguments = parse_arguments(__doc__, PARTS)
    bench = Bench(Path(os.environ["TILEDUNMIX_DATA"]))
    if arguments.tiny:
        accuracy_scenes.SIDE = 30
        brief = {"chains": 2, "sample_size": 300, "burn_in": 10, "sweeps": 20}
        bench = replace(bench, seeds=range(1), chosen=slice(1), options=brief)
    warnings.simplefilter("ignore", tiledunmix.UnmixingWarning)
    with Client(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"):
        for name in arguments.parts:
            PARTS[name](bench)
