"""What stages 1 and 2 hand on, and its form in checkpoints and results."""

from dataclasses import fields, replace
from typing import Any

import numpy as np

from tiledunmix.model.angles import groups_by_direction
from tiledunmix.model.arithmetic.indexing import group_sums
from tiledunmix.model.arithmetic.streams import PIXEL_STREAM
from tiledunmix.model.convergence import SceneSweeps, sweeps_between
from tiledunmix.model.doubts import renamed
from tiledunmix.model.endmembers.learned import Learned
from tiledunmix.model.endmembers.outcome import conclude
from tiledunmix.model.endmembers.sampler import EndmemberSampler
from tiledunmix.model.endmembers.state import Prior
from tiledunmix.model.interface import Outcome
from tiledunmix.model.mixing import Linear
from tiledunmix.model.subspace.axes import MOSTLY, Subspace
from tiledunmix.model.survey import NEARLY_PURE
from tiledunmix.model.widening import widened

# A second fit costs a second pass over the scene, so it takes more than a glitch. A hundred fix a spectrum.
_FEWEST_RARE_PIXELS, _MOST_RARE_PIXELS = 8, 100
# Misfits whose cosine exceeds this point the same way.
_SAME_DIRECTION = 0.7
# Fewer sweeps give no 90% interval, and more do not show in a map.
_FEWEST_KEPT, _MOST_KEPT = 50, 300
# The burn-in of a small scene and of a large one. Trades forget the start in a few sweeps, and the paper's
# moves in more. Endmembers that are not tied to members also use what a small scene can afford.
_BURN_IN = {"paper": (100, 18), "scaled": (100, 6), "varied": (20, 6)}
# In pixels. Up to the first, sweeps cost less than starting the run.
_SMALL_SCENE, _LARGE_SCENE = 10**5, 10**6
# Two seeds' maps should differ by this share of the posterior deviation.
_SEED_DIFFERENCE = 0.18


def _size_if_enough(alike: np.ndarray) -> np.ndarray:
    sizes = alike.sum(axis=1)
    return sizes * (sizes >= _FEWEST_RARE_PIXELS)


class EndmemberFit(Learned):
    mixing = Linear()

    @property
    def model(self) -> str:
        return self.settings["model"]

    def renamed(self, names: list[str]) -> "EndmemberFit":
        return replace(self, names=names, doubts=renamed(self.doubts, self.names, names))

    def shows_varieties(self, groups: np.ndarray) -> bool:
        if self.model == "varied":
            return True
        # `auto` may have found too few pure pixels for each endmember, and each group have some all the same.
        if self.settings.get("model_reason") == "given" or self.sampler.subspace.model_error <= MOSTLY:
            return False
        amounts = group_sums(groups) @ self.sampler.best_amounts(self.points, self.parameters)
        return bool((amounts > NEARLY_PURE * amounts.sum(axis=0)).any(axis=1).all())

    def default_sweeps(self, valid_pixels: int) -> tuple[int, int]:
        longest, shortest = _BURN_IN[self.model]
        needed = self._sweeps_needed(shortest) if valid_pixels > _SMALL_SCENE else _MOST_KEPT
        small = SceneSweeps(_SMALL_SCENE, longest, _MOST_KEPT)
        return sweeps_between(small, SceneSweeps(_LARGE_SCENE, shortest, needed), valid_pixels)

    def _sweeps_needed(self, burn_in: int) -> float:
        """From two short runs on the sample, whose maps differ as one over the root of their length."""
        sampler, maps = self.sampler, []
        for replica in range(2):
            state = sampler.start(self.points, self.parameters)
            for sweep in range(burn_in + _FEWEST_KEPT):
                sampler.sweep(self.points, state, self.parameters, replica, sweep, sweep >= burn_in, False)
            maps.append(sampler.maps(self.points, state, self.parameters))
        difference = np.mean((maps[0]["abundance"] - maps[1]["abundance"]) ** 2)
        variance = np.mean([replica["abundance_sd"] ** 2 for replica in maps]) + 1e-30
        needed = _FEWEST_KEPT * difference / variance / _SEED_DIFFERENCE**2
        return float(np.clip(needed, _FEWEST_KEPT, _MOST_KEPT))

    def conclude(self, history: np.ndarray, burn_in: int, valid_pixels: int) -> Outcome:
        return conclude(self, history, burn_in, valid_pixels)

    def pixel_draws(self, values: np.ndarray, kept: np.ndarray, draws: int) -> np.ndarray:
        sampler = self.sampler
        rng = np.random.default_rng([sampler.seed, PIXEL_STREAM])
        return widened(sampler.pixel_draws(values, kept, draws), sampler, rng)

    @property
    def has_room(self) -> bool:
        return self.unusual_rho is not None

    def missed(self, values: np.ndarray) -> np.ndarray | None:
        """Those of the given pixels (columns) that leave the subspace in groups, each in one direction."""
        if self.unusual_rho is None:
            return None
        outside = self.sampler.subspace.outside(values)
        rho = (outside**2).sum(axis=0)
        unusual = np.flatnonzero(rho > self.unusual_rho)
        unusual = unusual[np.argsort(-rho[unusual], kind="stable")]
        groups = groups_by_direction(outside[:, unusual].T, _SAME_DIRECTION, _size_if_enough)
        chosen = [pixel for group in groups for pixel in unusual[group[:_MOST_RARE_PIXELS]]]
        return values[:, chosen] if chosen else None

    def to_record(self) -> dict[str, Any]:
        """Arrays and JSON values under flat names."""
        sampler = self.sampler
        record = {name: value for name, value in vars(self).items() if name != "sampler"}
        record |= {f"subspace_{name}": value for name, value in vars(sampler.subspace).items()}
        record |= {f"prior_{name}": value for name, value in sampler.prior._asdict().items()}
        return record | {
            name: value for name, value in vars(sampler).items() if name not in ("subspace", "prior")
        }

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> "EndmemberFit":
        def stored(kind: Any, prefix: str = "") -> dict[str, Any]:
            # What a record of format 1 lacks keeps its default.
            names = (entry.name for entry in fields(kind) if prefix + entry.name in record)
            return {name: record[prefix + name] for name in names}

        subspace = Subspace(**stored(Subspace, "subspace_"))
        prior = Prior._make(record[f"prior_{name}"] for name in Prior._fields)
        return cls(EndmemberSampler(subspace, prior, **stored(EndmemberSampler)), **stored(cls))
