"""Blind runs on 120 varied scenes with exact truth, beside N-FINDR + FCLS. Prints Markdown tables.

    python benchmarks/suite.py [--tiny] [report] [classes] [library] [ablate]

`report`, `classes` and `library` use seeds that shaped only the rule for a library. `ablate` switches off one
rule at a time, on the seeds of all other choices. TILEDUNMIX_DATA names the folder of libraries.
"""

import os
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from unittest.mock import patch

import accuracy_scenes
import landscapes
import numpy as np
import suite_scenes
from accuracy import by_peer, heading, parse_arguments, row
from scipy.optimize import linear_sum_assignment
from suite_scenes import KINDS

from tiledunmix.model import catalogue
from tiledunmix.model.angles import angles, unit
from tiledunmix.model.endmembers.model_choice import choose_model
from tiledunmix.model.endmembers.preparation import prepare
from tiledunmix.model.endmembers.search.classical import nfindr
from tiledunmix.model.options import Classes, ModelOptions

CHOSEN_ON, REPORTED_ON = range(600, 624), range(800, 824)
FOUND = 0.7  # the cosine between a rare material's map and its truth
# For each rule, constants under tiledunmix.model and the values that switch it off.
RULES = {
    "volume, not squared misfit": {
        "endmembers.materials.grouping.USUAL_MISFIT": 1.0,
        "endmembers.materials.grouping.UNEVEN": 0.0,
    },
    "uneven groups": {"endmembers.materials.grouping.UNEVEN": 0.0},
    "mixed varieties are left out": {"endmembers.materials.grouping.PURITY": 1e6},
    "far pixels before crowds": {"endmembers.materials.varieties.POWER": 2},
    "brightness among varieties": {"endmembers.materials.varieties.BRIGHTNESS": 0.01},
    "darkness among varieties": {"endmembers.materials.varieties.DARKNESS": 0.0},
    "angles count less in dark pixels": {"endmembers.materials.cloud.DARK": 0.01},
    "members' reach": {"endmembers.materials.members.REACH": 1e6},
    "members' foreign share": {"endmembers.materials.members.FOREIGN_SHARE": 1e6},
    "centring": {"endmembers.materials.members.CORE": 1e6},
    "the error's shape": {"endmembers.variation.EVEN_SHARE": 1.0},
    "the tie to the members": {"endmembers.variation.TIE": 0.002},
    "impurity": {"widening.IMPURITY_PER_DEVIATION": 0.0},
    "`scaled` for empty corners": {"endmembers.materials.corners.MANY_PURE": 0.0},
    "`varied` for few bands": {"endmembers.preparation.SPARE_BANDS": 0},
}


def sweeps(sampler, parameters, values, burn_in, kept):
    projected = sampler.project(values)
    state = sampler.start(projected, parameters)
    for sweep in range(burn_in + kept):
        statistics = sampler.sweep(projected, state, parameters, 0, sweep, sweep >= burn_in)
        parameters = sampler.draw(parameters, statistics, sweep, sweep >= burn_in)
    maps = sampler.maps(projected, state, parameters)
    return sampler.spectra(parameters), *(maps[f"abundance{end}"] for end in ("", "_lower", "_upper"))


def unmixed(values, options, tiny):
    """The steps of a run with default settings, on one tile and with no cluster."""
    options = replace(options, chains=2, sample_size=200) if tiny else options
    fit = catalogue.fit_sample(values, options, map, lambda event: None)
    return sweeps(
        fit.sampler, fit.parameters, values, *((5, 10) if tiny else fit.default_sweeps(values.shape[1]))
    )


def scores(scene, spectra, abundance, lower=None, upper=None, in_order=False):
    """The error, the share held, the interval score, the worst angle, and whether a rare one is found."""
    truth = scene.abundances
    order = (
        slice(None) if in_order else linear_sum_assignment(unit(truth) @ unit(abundance).T, maximize=True)[1]
    )
    bounds = (abundance if bound is None else bound for bound in (lower, upper))
    rare = unit(truth[-1]) @ unit(abundance[order][-1]) > FOUND if truth[-1].mean() < 0.01 else np.nan
    worst = angles(spectra[order], scene.spectra).max()
    return *landscapes.score(truth, abundance[order], *(bound[order] for bound in bounds)), worst, rare


def blind(scene, tiny):
    ours = unmixed(scene.values, ModelOptions(len(scene.spectra)), tiny)
    return scores(scene, *ours), scores(scene, *by_peer(scene, nfindr, 0))


def with_right_library(scene, tiny):
    known = {
        "known_names": tuple(map(str, range(len(scene.spectra)))),
        "known_spectra": scene.spectra.astype(float),
    }
    runs = (unmixed(scene.values, ModelOptions(**known, fix_known=fixed), tiny) for fixed in (False, True))
    return [scores(scene, *run, in_order=True) for run in runs]


def ablated(scene, tiny):
    """Shorter runs, from where the chains would start. With every rule, and then without each."""
    options = ModelOptions(len(scene.spectra), sample_size=200 if tiny else 1500)
    sample, found = prepare(scene.values, options, None), []
    step = max(scene.abundances.shape[1] // 1500, 1)
    some = replace(scene, cube=scene.values.T[::step, None], abundances=scene.abundances[:, ::step])
    trials = {}

    def once(function, tasks):
        """No rule touches the trials of `scaled`."""
        key = len(tasks)
        return trials[key] if key in trials else trials.setdefault(key, list(map(function, tasks)))

    for changes in [{}, *RULES.values()][: 2 if tiny else None]:
        with ExitStack() as patches:
            for name, value in changes.items():
                patches.enter_context(patch(f"tiledunmix.model.{name}", value))
            afresh = any("varieties" in name or "cloud" in name for name in changes)
            own = replace(sample, overview=replace(sample.overview)) if afresh else sample
            choice = choose_model(own, options, once)[0]
            found.append(scores(some, *sweeps(choice.sampler, choice.starts[0], some.values, 30, 40)))
    return found


def with_classes(seed, tiny):
    scene = landscapes.landscape(seed, 20 if tiny else suite_scenes.SIDE)
    labels = np.array([scene.names.index(label) for label in scene.labels])
    names, bands = tuple(map(str, range(len(labels)))), np.ones(len(scene.wavelength), bool)
    classes = Classes(tuple(scene.names), names, labels, scene.library.astype(float), bands)
    values = scene.cube.reshape(-1, len(bands)).T
    truth = scene.fractions.reshape(-1, len(scene.names)).T
    return landscapes.score(truth, *unmixed(values, ModelOptions(classes=classes), tiny)[1:])


def on_scene(function, kind, tiny, seed):
    if tiny:
        accuracy_scenes.SIDE = suite_scenes.SIDE = 24
    return function(KINDS[kind](Path(os.environ["TILEDUNMIX_DATA"]), seed), tiny)


def by_kind(pool, function, seeds, tiny):
    seeds = seeds[:1] if tiny else seeds
    found = {
        kind: np.array(list(pool.map(partial(on_scene, function, kind, tiny), seeds)), float)
        for kind in KINDS
    }
    return found | {"all": np.concatenate(list(found.values()))}


def spread(values, form, sign=1):
    """The mean, and that of the worst tenth."""
    worst = sign * np.sort(sign * values)[-max(round(len(values) / 10), 1) :].mean()
    return f"{values.mean():{form}} ({worst:{form}})"


def summary(found):
    return spread(found[:, 0], ".3f"), spread(found[:, 1], ".0%", -1), spread(found[:, 2], ".2f")


def rare_found(found):
    return f"{np.nansum(found[:, 4]):.0f} of {np.isfinite(found[:, 4]).sum()}"


def report(pool, tiny):
    heading(
        "scenes", "error", "held", "interval score", "rare found", "all within 3°", "N-FINDR: error", "rare"
    )
    for kind, found in by_kind(pool, blind, REPORTED_ON, tiny).items():
        ours, peer = found.swapaxes(0, 1)
        within = f"{np.sum(ours[:, 3] < 3)} of {len(ours)}"
        row(kind, *summary(ours), rare_found(ours), within, spread(peer[:, 0], ".3f"), rare_found(peer))


def classes(pool, tiny):
    heading("scenes", "error", "held", "interval score")
    seeds = REPORTED_ON[: 1 if tiny else None : 2]
    row(
        "landscapes with classes", *summary(np.array(list(pool.map(partial(with_classes, tiny=tiny), seeds))))
    )


def library(pool, tiny):
    heading("scenes", "error with the true spectra as a prior", "fixed", "the most that the prior loses")
    for kind, found in by_kind(pool, with_right_library, REPORTED_ON[:12], tiny).items():
        prior, fixed = found[..., 0].T
        row(kind, f"{prior.mean():.4f}", f"{fixed.mean():.4f}", f"{(prior - fixed).max():.4f}")


def ablate(pool, tiny):
    found = by_kind(pool, ablated, CHOSEN_ON, tiny)
    heading("without", *found, "held", "interval score", "rare found")
    for number, rule in enumerate(["nothing", *RULES][: found["all"].shape[1]]):
        own = found["all"][:, number]
        errors = (f"{each[:, number, 0].mean():.4f}" for each in found.values())
        row(rule, *errors, f"{own[:, 1].mean():.1%}", f"{own[:, 2].mean():.3f}", rare_found(own))


PARTS = {part.__name__: part for part in (report, classes, library, ablate)}

if __name__ == "__main__":
    arguments = parse_arguments(__doc__, PARTS)
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    with ProcessPoolExecutor(2, get_context("spawn")) as processes:
        for part in arguments.parts:
            PARTS[part](processes, arguments.tiny)
