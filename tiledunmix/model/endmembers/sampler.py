"""The endmember models behind the steps of `interface.Sampler`."""

from dataclasses import dataclass

import numpy as np

from tiledunmix.model.arithmetic.streams import DRIVER_STREAM, PIXEL_STREAM, Key
from tiledunmix.model.endmembers.conditionals.parameters import draw_parameters
from tiledunmix.model.endmembers.kernel.least_squares import amounts_of, start_state
from tiledunmix.model.endmembers.kernel.moves import conjugate_axes
from tiledunmix.model.endmembers.kernel.residuals import likelihood_gram
from tiledunmix.model.endmembers.kernel.sweep import Moves, sweep_pixels
from tiledunmix.model.endmembers.state import Parameters, Prior, Statistics
from tiledunmix.model.interface import Footprint
from tiledunmix.model.subspace.axes import EXTRA_DIMENSIONS, PixelRows, Subspace
from tiledunmix.model.summaries import state_rows, summary_maps

# The autocorrelation asked of the endmembers' draws, and of pixels' while no summaries are kept.
# Overshooting the mean on both sides turns the simplex's random walk into a swing.
RELAXATION = -0.95
# Least-squares amounts hold many traces that the posterior does not. The parameters wait this many sweeps,
# or they would learn from those and take hundreds more to forget.
WAITING_SWEEPS = 4
# Now and then every pixel gets every move, since reflections alone seldom bring a deep one to a face.
_SWEEPS_PER_FULL_SWEEP = 16
# A lone pixel starts at least squares, and forgets that as fast as a small scene's tiles do.
_PIXEL_BURN_IN = 100
# The rough cost of a sweep for each material of one pixel.
TRADE_SECONDS = 1e-8


def footprint(materials: int) -> Footprint:
    """That of the scaled model, which is the larger."""
    return Footprint(
        projected=4 * (materials + EXTRA_DIMENSIONS + 2),
        state=4 * state_rows(materials),
        maps=4 * (5 * materials + 2),
        seconds=materials * TRADE_SECONDS,
    )


@dataclass(frozen=True)
class EndmemberSampler:
    subspace: Subspace
    prior: Prior
    seed: int
    # (endmember, band): the part of each spectrum outside the subspace, which the sweeps leave alone.
    remainder: np.ndarray
    # (j, r): the variance of endmember j's place along its edge to r, as a share of that edge.
    # (j, j): that of its scale.
    edge_variance: np.ndarray
    # The prior's mean brightness is a little over 1. Reported spectra and brightness are scaled to make it 1.
    mean_brightness: float = 1.0
    # If set, the prior stands for members among this many pixels, and gains weight as more take part.
    tied_pixels: int = 0
    impurity: float = 0.0

    @property
    def n_endmembers(self) -> int:
        return len(self.prior.mean)

    @property
    def map_names(self) -> tuple[str, ...]:
        shared = ("abundance", "abundance_sd", "abundance_lower", "abundance_upper")
        return (*shared, *(("presence", "brightness") if self.prior.scaled else ()), "rmse")

    @property
    def footprint(self) -> Footprint:
        return footprint(self.n_endmembers)

    @property
    def relaxation(self) -> float:
        """Tied endmembers do not wander, and would only swing for longer."""
        return 0.0 if self.tied_pixels else RELAXATION

    def moves(self, sweep: int, keep: bool = False) -> Moves:
        relaxed = not keep and sweep % _SWEEPS_PER_FULL_SWEEP
        return Moves(self.prior.scaled, self.relaxation if relaxed else 0.0, keep)

    def project(self, values: np.ndarray) -> np.ndarray:
        whitened = self.subspace.spectra(self.prior.mean) / self.subspace.scale
        return self.subspace.project(values, float(np.linalg.norm(whitened, axis=1).max()))

    def surprise(self, projected: np.ndarray) -> np.ndarray:
        """How far each pixel lies from the subspace."""
        return PixelRows.of(projected).rho

    def named(self, parameters: np.ndarray) -> Parameters:
        """Views of one flat vector, or of a trace of them."""
        return Parameters.from_flat(parameters, *self.prior.mean.shape)

    def endmembers(self, parameters: np.ndarray) -> np.ndarray:
        """Coordinates as (..., endmember, dimension)."""
        return self.named(parameters).endmembers

    def spectra(self, parameters: np.ndarray) -> np.ndarray:
        spectra = (self.subspace.spectra(self.endmembers(parameters)) + self.remainder) * self.mean_brightness
        spectra[..., self.prior.free, :] = np.maximum(spectra[..., self.prior.free, :], 0)
        return spectra

    @property
    def unit(self) -> float:
        """The root mean square, in the cube's units, of an error of 1 in every whitened band."""
        return float(np.mean(self.subspace.scale**-2.0) ** -0.5)

    def noise(self, parameters: np.ndarray) -> float:
        return float(self.named(parameters).noise) * self.unit

    def abundance_variances(self, parameters: np.ndarray) -> np.ndarray:
        """The variance that noise gives each abundance of a typical pixel, were there no bounds."""
        axes = conjugate_axes(
            likelihood_gram(np.array(self.endmembers(parameters)), self.named(parameters).noise)
        )
        return (axes[:-1] ** 2).sum(axis=0)

    def edge_variance_of(self, trace: np.ndarray) -> np.ndarray:
        """From a (chain, draw, parameter) trace."""
        mean = trace.mean(axis=(0, 1))
        axes = conjugate_axes(likelihood_gram(np.array(self.endmembers(mean)), 1.0))
        # Brightness takes up a change of scale, as far as its prior lets it.
        axes[-1] *= (1 + self._tie(mean) * axes[-1].sum() ** 2) ** -0.5 if self.prior.scaled else 0.0
        shares = self.endmembers(trace - mean) @ self.endmembers(mean).T @ axes.T @ axes
        variance = shares.var(axis=(0, 1))
        np.fill_diagonal(variance, shares.sum(axis=-1).var(axis=(0, 1)))
        return variance

    def _tie(self, parameters: np.ndarray) -> float:
        """The weight of the prior on brightness against the likelihood."""
        named = self.named(parameters)
        return float(named.noise / named.brightness_sd) ** 2 if self.prior.scaled else 0.0

    def start(self, projected: np.ndarray, parameters: np.ndarray, summaries: bool = True) -> np.ndarray:
        rows = state_rows(self.n_endmembers) if summaries else self.n_endmembers
        return start_state(projected, self.endmembers(parameters), self._tie(parameters), rows)

    def best_amounts(self, projected: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        """Constrained least squares, as (endmember, pixel)."""
        state = self.start(projected, parameters, summaries=False)
        return amounts_of(state, self.n_endmembers, projected.shape[1])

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
        """Redraw a tile's abundances in place, and return its statistics."""
        moves = self.moves(sweep, bool(keep))._replace(counted=counted)
        pixels, named = PixelRows.for_kernels(projected), self.named(np.array(parameters))
        return sweep_pixels(
            pixels, np.asarray(state), named, moves, Key(self.seed, int(tile), int(sweep))
        ).flat()

    def draw(self, parameters: np.ndarray, statistics: np.ndarray, sweep: int, keep: bool) -> np.ndarray:
        """The next sweep's parameters, from all tiles' statistics."""
        if sweep < WAITING_SWEEPS and not keep:
            return np.array(parameters)
        rng = np.random.default_rng([self.seed, DRIVER_STREAM, sweep])
        summed = Statistics.from_flat(np.array(statistics), *self.prior.mean.shape)
        prior = self.prior.owned()
        if self.tied_pixels:
            prior = prior._replace(precision=prior.precision * summed.pixels / self.tied_pixels)
        return draw_parameters(self.named(np.array(parameters)), summed, prior, self.relaxation, rng).flat()

    def detached(self, parameters: np.ndarray) -> np.ndarray:
        parameters = np.array(parameters)
        self.named(parameters).rescaling[:] = 1
        return parameters

    def maps(
        self, projected: np.ndarray, state: np.ndarray, mean_parameters: np.ndarray
    ) -> dict[str, np.ndarray]:
        maps = summary_maps(np.asarray(state), self.edge_variance, projected.shape[1], self.impurity)
        fitted = self.endmembers(mean_parameters).T.astype(np.float32) @ (
            maps["abundance"] * maps["brightness"]
        )
        pixels = PixelRows.of(projected)
        squares = (self.subspace.plain(pixels.coordinates - fitted) ** 2).sum(axis=0) + pixels.rho
        maps["rmse"] = np.sqrt(squares / len(self.subspace.scale)) * np.float32(self.unit)
        maps["brightness"] = maps["brightness"] / np.float32(self.mean_brightness)
        return {name: maps[name] for name in self.map_names}

    def pixel_draws(self, values: np.ndarray, history: np.ndarray, draws: int = 2000) -> np.ndarray:
        """Abundances as (draw, endmember, pixel), sampled again while the parameters replay their trace."""
        projected = self.project(values)
        state = self.start(projected, history[0], summaries=False)
        count, burn_in = self.n_endmembers, _PIXEL_BURN_IN
        kept = np.empty((draws, count, values.shape[1]), np.float32)
        for sweep in range(-burn_in, draws):
            parameters = self.named(history[max(sweep, 0) * len(history) // draws].copy()).without_rescaling()
            key = Key(self.seed, PIXEL_STREAM, sweep + burn_in)
            sweep_pixels(PixelRows.of(projected), state, parameters, Moves(self.prior.scaled), key)
            kept[max(sweep, 0)] = amounts_of(state, count, values.shape[1])
        return kept / kept.sum(axis=1, keepdims=True)
