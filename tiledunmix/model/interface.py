"""Where a model plugs in. Tiles, checkpoints and writers know a model by these names alone.

Parameters and statistics cross this seam as flat float64 vectors, because the other side only stores, sends,
adds and averages them. Projected pixels and states are float32 arrays that only their sampler reads.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Protocol

import numpy as np

from tiledunmix.model.mixing import Mixing

# Maps a pure function over a list, in order, here or on the workers.
Run = Callable[[Callable[[Any], Any], list[Any]], Iterable[Any]]
# Arrays by name, each with the names of its dimensions.
Traces = dict[str, tuple[tuple[str, ...], np.ndarray]]


class Footprint(NamedTuple):
    """What one valid pixel costs: bytes, and roughly the seconds of a sweep."""

    projected: int
    state: int
    maps: int
    seconds: float

    @property
    def held(self) -> int:
        return self.projected + self.state


class Sampler(Protocol):
    """A model as a few pure steps, small enough to send. The loop over sweeps and tiles is the caller's."""

    @property
    def n_endmembers(self) -> int: ...

    @property
    def map_names(self) -> tuple[str, ...]: ...

    @property
    def footprint(self) -> Footprint: ...

    @property
    def edge_variance(self) -> np.ndarray:
        """What `summaries` adds to each pixel's variance for the endmembers' own uncertainty."""

    @property
    def impurity(self) -> float:
        """How far below 1 `summaries` begins the interval of a pixel that looks pure."""

    def project(self, values: np.ndarray) -> np.ndarray:
        """All that sweeps need of some pixels. Both arrays have a column for each."""

    def surprise(self, projected: np.ndarray) -> np.ndarray:
        """For each pixel, how likely it is to hold something that the sample lacked."""

    def start(self, projected: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        """A tile's first state, as (block, row, pixel). A model's own begins with the rows of `summaries`."""

    def sweep(
        self,
        projected: np.ndarray,
        state: np.ndarray,
        parameters: np.ndarray,
        tile: int,
        sweep: int,
        keep: bool,
        counted: bool = True,
    ) -> np.ndarray:
        """Redraw a state in place, add it to its summaries if `keep`, and return the tile's statistics.

        Unless they are `counted`, those mean nothing.
        """

    def draw(self, parameters: np.ndarray, statistics: np.ndarray, sweep: int, keep: bool) -> np.ndarray:
        """The next sweep's parameters, from the sum of all tiles' statistics."""

    def detached(self, parameters: np.ndarray) -> np.ndarray:
        """Rows of parameters, fit for use in any order."""

    def maps(
        self, projected: np.ndarray, state: np.ndarray, mean_parameters: np.ndarray
    ) -> dict[str, np.ndarray]:
        """Those of `map_names`, with the pixels along the last axis."""

    def spectra(self, parameters: np.ndarray) -> np.ndarray:
        """As (endmember, band), in the cube's units."""

    def noise(self, parameters: np.ndarray) -> float:
        """The deviation of a typical pixel's error, in the cube's units."""


@dataclass(frozen=True)
class Outcome:
    """What a finished run says besides its maps, and how far to trust it."""

    names: list[str]
    spectra: np.ndarray
    spectra_sd: np.ndarray
    converged: bool
    warnings: list[str]
    diagnostics: dict[str, dict[str, Any]]
    posterior: Traces
    sample_posterior: Traces
    evidence: dict[str, Any]
    scatter: dict[str, np.ndarray]
    # Each has a "kind", a "message" and any details.
    doubts: list[dict[str, Any]] = field(default_factory=list)
    # The model's own additions to the result: arguments of an xarray.Dataset.
    variables: dict[str, Any] = field(default_factory=dict)
    coordinates: dict[str, Any] = field(default_factory=dict)
    report: dict[str, Any] = field(default_factory=dict)  # variables of the group that only the report reads
    # What a pixel may be a mixture of, if that is more than `spectra`. NaN in bands that the model ignored.
    mixable: np.ndarray | None = None
    # Likewise, with the members that matter little too.
    library: np.ndarray | None = None

    def converted(
        self, spectra: Callable[[np.ndarray], np.ndarray], traces: Callable[[Traces], Traces]
    ) -> "Outcome":
        """With all its spectra, and both its traces, in other bands or units."""
        return replace(
            self,
            spectra=spectra(self.spectra),
            spectra_sd=spectra(self.spectra_sd),
            mixable=None if self.mixable is None else spectra(self.mixable),
            library=None if self.library is None else spectra(self.library),
            posterior=traces(self.posterior),
            sample_posterior=traces(self.sample_posterior),
            report={
                name: (dims, spectra(values) if "band" in dims else values)
                for name, (dims, values) in self.report.items()
            },
        )


class Fit(Protocol):
    """What stages 1 and 2 hand on. `catalogue` makes one, and restores one from its record."""

    @property
    def model(self) -> str: ...

    @property
    def sampler(self) -> Sampler: ...

    @property
    def mixing(self) -> Mixing:
        """For values and spectra in the scene's units."""

    @property
    def parameters(self) -> np.ndarray:
        """Those of the first tiled sweep."""

    @property
    def names(self) -> list[str]: ...

    @property
    def settings(self) -> dict[str, Any]:
        """The choices that were made, for the result's attribute. Holds "model"."""

    @property
    def notes(self) -> list[str]: ...

    def shows_varieties(self, groups: np.ndarray) -> bool:
        """Whether these groups of endmembers are materials that vary, whose pure pixels could show how."""

    def renamed(self, names: list[str]) -> "Fit": ...

    @property
    def has_room(self) -> bool:
        """Whether a material that the sample missed could get an endmember."""

    def missed(self, values: np.ndarray) -> np.ndarray | None:
        """Those of the scene's most surprising pixels (columns) that call for a second fit, if any."""

    def default_sweeps(self, valid_pixels: int) -> tuple[int, int]:
        """Burn-in and kept sweeps."""

    def conclude(self, history: np.ndarray, burn_in: int, valid_pixels: int) -> Outcome:
        """`history` has a row of parameters for each tiled sweep."""

    def pixel_draws(self, values: np.ndarray, kept: np.ndarray, draws: int) -> np.ndarray:
        """Abundances as (draw, endmember, pixel), given the parameters of the kept sweeps."""

    def to_record(self) -> dict[str, Any]:
        """Arrays and JSON values under flat names, "settings" among them."""
