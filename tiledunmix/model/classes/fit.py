"""Stages 1 and 2 for class fractions, what they hand on, and its form in checkpoints and results."""

from dataclasses import fields, replace
from functools import partial
from typing import Any

import numpy as np

from tiledunmix.errors import InputError
from tiledunmix.model.arithmetic.streams import PIXEL_STREAM, Key
from tiledunmix.model.classes.chains import run_chains
from tiledunmix.model.classes.confusion import confusion
from tiledunmix.model.classes.kernel.sweep import Whitened
from tiledunmix.model.classes.learned import Learned
from tiledunmix.model.classes.outcome import conclude
from tiledunmix.model.classes.sampler import NO_LINKS, ClassSampler
from tiledunmix.model.classes.state import Layout, Prior
from tiledunmix.model.classes.whitening import learn_error
from tiledunmix.model.convergence import SceneSweeps, sweeps_between
from tiledunmix.model.interface import Outcome, Run
from tiledunmix.model.mixing import Linear
from tiledunmix.model.options import CLASS_MODEL, Classes, ModelOptions
from tiledunmix.model.subspace.axes import Subspace
from tiledunmix.model.widening import widened
from tiledunmix.monitor.events import Listener, Progress

# Enough to set each class's share to within a percent, which is all that the tiled sweeps need to start from.
CHAIN_PIXELS = 3000
_SMALL_SCENE, _LARGE_SCENE = SceneSweeps(10**4, 80, 300), SceneSweeps(10**6, 8, 55)
_FEWEST_BANDS = 3
_SCATTER_POINTS = 2000
_SUBSPACE_FIELDS = ("scale", "centre", "basis")
_SAMPLER_FIELDS = ("deviations", "dark", "members", "seed", "misreading")


class ClassFit(Learned):
    model, mixing, has_room = CLASS_MODEL, Linear(), False

    def shows_varieties(self, groups: np.ndarray) -> bool:
        """The library has shown them already."""
        return False

    def renamed(self, names: list[str]) -> "ClassFit":
        return replace(self, names=names)

    def missed(self, values: np.ndarray) -> None:
        """The library says what there is, so no pixel calls for a second fit."""

    def default_sweeps(self, valid_pixels: int) -> tuple[int, int]:
        return sweeps_between(_SMALL_SCENE, _LARGE_SCENE, valid_pixels)

    def conclude(self, history: np.ndarray, burn_in: int, valid_pixels: int) -> Outcome:
        return conclude(self, history, burn_in, valid_pixels)

    def pixel_draws(self, values: np.ndarray, kept: np.ndarray, draws: int) -> np.ndarray:
        """Sampled again while the parameters replay their trace."""
        sampler, burn_in = self.sampler, int(_SMALL_SCENE.burn_in)
        projected = sampler.project(values)
        state = sampler.start(projected, kept[0])
        fractions = np.empty((draws, len(self.names), values.shape[1]), np.float32)
        for sweep in range(-burn_in, draws):
            parameters = sampler.layout.parameters(kept[max(sweep, 0) * len(kept) // draws])
            sampler.move(projected, state, parameters, Key(sampler.seed, PIXEL_STREAM, sweep + burn_in))
            fractions[max(sweep, 0)] = sampler.fractions(state, values.shape[1])
        return widened(fractions, sampler, np.random.default_rng([sampler.seed, PIXEL_STREAM]))

    def to_record(self) -> dict[str, Any]:
        sampler = self.sampler
        record = {field.name: getattr(self, field.name) for field in fields(self)[1:]}
        record |= {name: getattr(sampler, name) for name in _SAMPLER_FIELDS}
        record |= {f"subspace_{name}": getattr(sampler.subspace, name) for name in _SUBSPACE_FIELDS}
        return record | {
            "links": sampler.links,
            "labels": sampler.layout.labels,
            "slots": sampler.layout.slots,
            "prior": sampler.prior._asdict(),
        }

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> "ClassFit":
        sampler = ClassSampler(
            subspace=Subspace(*(record[f"subspace_{name}"] for name in _SUBSPACE_FIELDS)),
            layout=Layout(record["labels"], record["slots"]),
            prior=Prior(**record["prior"]),
            links=record.get("links", NO_LINKS),
            **{name: record[name] for name in _SAMPLER_FIELDS if name in record},
        )
        if "links" not in record:  # Format 2 has none.
            sampler = sampler.linked_for(sampler.layout.parameters(record["parameters"]))
        return cls(sampler, *(record[field.name] for field in fields(cls)[1:]))


def _check(classes: Classes) -> None:
    if (bands := int(classes.measured.sum())) < _FEWEST_BANDS:
        raise InputError(
            f"The scene and the library share {bands} usable bands, and --classes needs {_FEWEST_BANDS}. "
            "Keep more bands."
        )
    if not classes.spectra[:, classes.measured].max() > 0:
        raise InputError("Every member of the library is zero in the scene's bands. Give reflectances.")


def fit_classes(
    values: np.ndarray, classes: Classes, options: ModelOptions, run: Run, announce: Listener
) -> ClassFit:
    """`values` is the sample, as (band, pixel)."""
    _check(classes)
    announce(Progress("sample", 1, 4))
    seed, size = options.seed % 2**63, min(options.sample_size or CHAIN_PIXELS, values.shape[1])
    values = values[:, np.random.default_rng(seed).permutation(values.shape[1])]
    # On a worker, so that the driver need not load the kernel.
    ((sampler, first),) = run(partial(learn_error, classes=classes, seed=seed, chain_pixels=size), [values])
    (confused,) = run(partial(confusion, sampler=sampler), [first])
    announce(Progress("sample", 4, 4))
    projected = sampler.project(values[:, :size])
    trace, diagnostics = run_chains(sampler, projected, first, options.chains, run, announce)
    settings = {
        "n_endmembers": len(classes.names),
        "model": CLASS_MODEL,
        "model_reason": "--classes was given",
        "members": len(classes.labels),
        "dimensions": len(sampler.deviations),
        "misreading": round(float(np.degrees(sampler.misreading)), 2),
        "chains": options.chains,
        "sample_size": size,
    }
    return ClassFit(
        sampler=sampler,
        parameters=trace.mean(axis=(0, 1), dtype=np.float64),
        names=list(classes.names),
        settings=settings,
        notes=[],
        member_names=list(classes.member_names),
        member_spectra=classes.spectra.astype(np.float32),
        confusion=confused,
        diagnostics=diagnostics,
        trace=trace,
        points=Whitened.of(projected).directions[:, :_SCATTER_POINTS].copy(),
    )
