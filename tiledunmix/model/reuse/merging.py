"""Endmembers merged into groups. Each draw is summed, so varieties that trade off leave their sum sure."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tiledunmix.model.arithmetic.indexing import group_sums
from tiledunmix.model.doubts import regrouped
from tiledunmix.model.interface import Outcome, Traces


@dataclass(frozen=True)
class Merge:
    groups: np.ndarray  # of each of the fit's own endmembers
    areas: np.ndarray  # their shares of the scene, by which they count in a group's spectrum

    @property
    def sums(self) -> np.ndarray:
        return group_sums(self.groups).astype(np.float32, order="C")

    @property
    def means(self) -> np.ndarray:
        """(group, endmember): each endmember's part of its group."""
        weights = self.sums * (self.areas + np.finfo(np.float32).eps)
        return weights / weights.sum(axis=1, keepdims=True)

    def edge_variance(self, own: np.ndarray) -> np.ndarray:
        """Sliding along an edge inside a group changes nothing."""
        variance = self.means @ (own - np.diag(np.diag(own))) @ self.means.T
        np.fill_diagonal(variance, self.means @ np.diag(own))
        return variance

    def best_members(self, own: dict[str, np.ndarray]) -> np.ndarray:
        """For each group and pixel, the best member of its largest class."""
        largest = np.where(self.sums[:, :, None], own["abundance"], -1).argmax(axis=1)
        return np.take_along_axis(own["best_member"], largest, axis=0)

    def outcome(self, own: Outcome, names: list[str]) -> Outcome:
        means = self.means
        spectra = means @ own.spectra
        merged = replace(
            own,
            names=names,
            spectra=spectra,
            spectra_sd=np.sqrt(means @ (own.spectra_sd**2 + (own.spectra - spectra[self.groups]) ** 2)),
            posterior=self._traces(own.posterior),
            sample_posterior=self._traces(own.sample_posterior),
            scatter=own.scatter | {"endmembers": means @ own.scatter["endmembers"]},
            doubts=regrouped(own.doubts, own.names, self.groups, names),
            mixable=own.spectra if own.mixable is None else own.mixable,
            library=own.spectra if own.library is None else own.library,
        )
        if "member_class" not in own.coordinates:
            return merged
        classes = np.array([own.names.index(name) for name in own.coordinates["member_class"][1]])
        dims, weights, attributes = own.variables["member_weight"]
        return replace(
            merged,
            variables={"member_weight": (dims, weights * means.sum(axis=0)[classes], attributes)},
            coordinates=own.coordinates | {"member_class": (dims, np.array(names)[self.groups[classes]])},
            evidence=own.evidence | {"confusion": (means @ own.evidence["confusion"] @ self.sums.T).tolist()},
        )

    def _traces(self, traces: Traces) -> Traces:
        merged = dict(traces)
        for name, (dims, values) in traces.items():
            if "endmember" in dims:
                axis, weights = dims.index("endmember"), self.sums if name.endswith("share") else self.means
                merged[name] = dims, np.moveaxis(np.tensordot(weights, values, (1, axis)), 0, axis)
        return merged

    def to_record(self) -> dict[str, Any]:
        return {"groups": self.groups.tolist(), "areas": self.areas.tolist()}

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> "Merge":
        return cls(np.array(record["groups"]), np.array(record["areas"]))
