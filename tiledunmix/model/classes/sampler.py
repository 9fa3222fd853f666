"""The class model behind the steps of `interface.Sampler`."""

import math
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from tiledunmix.model.angles import unit
from tiledunmix.model.arithmetic.compiled import BLOCK, aligned
from tiledunmix.model.arithmetic.elementary import log_chances
from tiledunmix.model.arithmetic.interval import TINY
from tiledunmix.model.arithmetic.rows import PIECE
from tiledunmix.model.arithmetic.streams import DRIVER_STREAM, Key
from tiledunmix.model.classes.conditionals import draw_parameters
from tiledunmix.model.classes.kernel.distance import WIDTH
from tiledunmix.model.classes.kernel.mixtures import (
    BIT,
    FIRST_LINK,
    GAIN,
    LINKS,
    LOG_UNLINKED,
    LOG_UNPROPOSED,
    MEMBER,
    SLOTS,
    SPREAD,
    Conditions,
)
from tiledunmix.model.classes.kernel.moves import LEAVING, Posterior
from tiledunmix.model.classes.kernel.proposals import link_members, lots_for
from tiledunmix.model.classes.kernel.sweep import Counts, Held, Sweep, Whitened, sweep_pixels
from tiledunmix.model.classes.state import Layout, Parameters, Prior, Statistics
from tiledunmix.model.interface import Footprint
from tiledunmix.model.subspace.axes import PixelRows, Subspace
from tiledunmix.model.subspace.joint import DIMENSIONS
from tiledunmix.model.summaries import summary_maps
from tiledunmix.model.widening import impurity_for

f32 = np.float32
# Moves of each slot in a sweep: enough that loading and counting a pixel cost little beside them.
MOVES_A_SLOT = 4
MOVE_SECONDS = 2.5e-8
# Pixels start pure. The parameters wait until they have mixed, or they would learn that all pixels are.
WAITING_SWEEPS = 4
# A pixel starts from the nearest of this many members that are much used, and as many from all the library.
_STARTING_MEMBERS = 128
# Classes whose means lie nearer than this many radians are told apart by their members.
_CLOSEST_CLASSES = 0.1
# Of a sampler that awaits `linked_for`.
NO_LINKS = np.empty((2, 0), np.uint32)


def class_footprint(classes: int, dimensions: int = DIMENSIONS) -> Footprint:
    return Footprint(
        projected=4 * (dimensions + 2),
        state=4 * Held.of(classes, SLOTS).end,
        maps=4 * (5 * classes + 2) + 2 * classes,
        seconds=SLOTS * MOVES_A_SLOT * MOVE_SECONDS,
    )


@dataclass(frozen=True)
class ClassSampler:
    # Its axes are those of the error, so that whitening only divides by `deviations`. Bands that the library
    # did not measure have an infinite scale.
    subspace: Subspace
    deviations: np.ndarray
    dark: float  # the length of a pixel whose error is half noise
    members: np.ndarray  # (member, K), not whitened
    links: np.ndarray  # see `link_members`
    layout: Layout
    prior: Prior
    seed: int
    # In radians: the error that looks like other classes, and so shows in no residual.
    misreading: float = 0.0

    map_names = (
        "abundance", "abundance_sd", "abundance_lower", "abundance_upper",
        "presence", "best_member", "brightness", "rmse",
    )  # fmt: skip

    def __getstate__(self) -> dict[str, Any]:
        """Without what is cached: arrays come off the network read-only, and Numba would compile anew."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @property
    def n_endmembers(self) -> int:
        return self.layout.classes

    @property
    def footprint(self) -> Footprint:
        return class_footprint(self.n_endmembers, len(self.deviations))

    @property
    def edge_variance(self) -> np.ndarray:
        """A class that is off by the error passes for more of another, the more alike the two are."""
        means = unit(self.layout.by_class(self.members.T).T)
        squares = ((means[:, None] - means) ** 2).sum(axis=-1)
        return self.misreading**2 / squares.clip(_CLOSEST_CLASSES**2) * (1 - np.eye(len(means)))

    @property
    def impurity(self) -> float:
        return impurity_for(self.edge_variance)

    @cached_property
    def held(self) -> Held:
        return Held.of(self.n_endmembers, self.layout.slots)

    @cached_property
    def directions(self) -> np.ndarray:
        """(member, WIDTH): whitened, and of unit length. The last row is an empty slot's."""
        directions = aligned((len(self.members) + 1, WIDTH))
        directions[:-1, : len(self.deviations)] = unit(self.members / self.deviations)
        return directions

    @cached_property
    def traits(self) -> np.ndarray:
        """Those that no parameter changes."""
        traits = np.zeros((len(self.members) + 1, PIECE), f32)
        lengths = np.linalg.norm(self.members / self.deviations, axis=1)
        traits[:, MEMBER], traits[:-1, BIT] = np.arange(len(traits)), 1 << self.layout.labels.astype(int)
        traits[:-1, GAIN], traits[:-1, SPREAD] = 1 / lengths, np.linalg.norm(self.members, axis=1) / lengths
        traits[:, LINKS] = np.bincount(self.links[0], minlength=len(traits))
        traits[:, FIRST_LINK] = self.links[0].searchsorted(np.arange(len(traits)))
        return traits

    def linked_for(self, parameters: Parameters) -> "ClassSampler":
        """With links between the members that these parameters favour."""
        chances, rng = self._chances(parameters), np.random.default_rng(self.seed)
        return replace(self, links=link_members(self.directions[:-1], chances, rng))

    def _chances(self, parameters: Parameters) -> np.ndarray:
        """Of proposing each member. Classes are proposed half evenly, and half as they are common."""
        layout = self.layout
        common = parameters.set_weights @ (layout.holds / layout.set_sizes[:, None])
        chances = parameters.member_weights * (common / common.sum() + 1 / layout.classes)[layout.labels]
        return chances / chances.sum()

    def project(self, values: np.ndarray) -> np.ndarray:
        plain = PixelRows.of(self.subspace.project(values, float(np.linalg.norm(self.members, axis=1).max())))
        return self.whiten(plain.coordinates, plain.rho)

    def whiten(self, coordinates: np.ndarray, rho: np.ndarray | float) -> np.ndarray:
        projected = np.empty((len(coordinates) + 2, coordinates.shape[1]), f32)
        pixels = Whitened.of(projected)
        with np.errstate(all="ignore"):  # Fill values may overflow; the caller drops those pixels.
            np.divide(coordinates, self.deviations.astype(f32)[:, None], out=pixels.directions)
            # A black pixel has no direction, so it is given a trace of a member's.
            pixels.directions[:, np.abs(pixels.directions).max(axis=0) < TINY] = (
                f32(1e-6) * (self.members[0] / self.deviations)[:, None]
            )
            pixels.lengths[:] = np.sqrt(np.einsum("kp,kp->p", pixels.directions, pixels.directions))
            pixels.directions[:] /= pixels.lengths
        pixels.rho[:] = rho
        return projected

    def surprise(self, projected: np.ndarray) -> np.ndarray:
        return Whitened.of(projected).rho

    def start(self, projected: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        pixels, held = Whitened.of(projected), self.held
        some = np.argsort(-self._chances(self.layout.parameters(parameters)), kind="stable")
        some = np.append(some[:_STARTING_MEMBERS], some[:: -(-len(some) // _STARTING_MEMBERS)])
        state = np.zeros((-(-pixels.lengths.size // BLOCK), held.end, BLOCK), f32)
        state[:, held.members : held.amounts] = len(self.members)
        state[:, held.shades : held.leaders] = 1
        state[:, held.closest] = np.finfo(f32).max
        rivals = self.directions[some, : len(self.deviations)].T
        for number, block in enumerate(state):
            columns = np.minimum(np.arange(BLOCK) + number * BLOCK, pixels.lengths.size - 1)
            block[held.members] = nearest = some[(pixels.directions[:, columns].T @ rivals).argmax(axis=1)]
            block[held.amounts] = pixels.lengths[columns] * self.traits[nearest, GAIN]
        return state

    def posterior(self, parameters: Parameters) -> Posterior:
        layout, prior, lots = self.layout, self.prior, lots_for(self._chances(parameters))
        # A flat density of m shares is (m - 1)!.
        flat = np.array([math.factorial(max(members - 1, 0)) for members in range(layout.slots + 1)])
        by_size = (parameters.size_weights * flat / np.maximum(layout.ways, 1))[layout.set_sizes]
        chances = np.vstack([parameters.set_weights[:, None] * by_size, 0 * flat])
        traits = aligned(self.traits.shape)
        traits[:] = self.traits
        traits[:, FIRST_LINK] += lots.sum() + 1
        traits[:-1, LOG_UNLINKED] = np.log(parameters.member_weights / traits[:-1, LINKS])
        traits[:-1, LOG_UNPROPOSED] = np.log(parameters.member_weights * lots.sum() / lots)
        traits[-1, LOG_UNPROPOSED] = -np.log(LEAVING)
        drawn = np.repeat(np.arange(len(traits), dtype=np.uint32), np.append(lots, 1))
        light = parameters.log_brightness, parameters.log_brightness_sd, prior.log_shade_sd
        conditions = Conditions._make(
            map(float, (parameters.variance, *light, prior.freedom, prior.dimensions))
        )
        return Posterior(
            directions=self.directions,
            traits=traits,
            proposals=np.concatenate([drawn, self.links[1]]),
            lots=int(lots.sum()),
            set_numbers=np.array(layout.set_numbers),
            log_sets=log_chances(chances),
            conditions=conditions,
        )

    def move(
        self,
        projected: np.ndarray,
        state: np.ndarray,
        parameters: Parameters,
        key: Key,
        keep: bool = False,
        counted: bool = True,
    ) -> Counts:
        layout, pixels = self.layout, projected.shape[1]
        by_member = np.zeros((2, len(self.members) + 1))
        counts = Counts(
            np.zeros((len(layout.sets), layout.slots + 1)), *by_member, *np.empty((2, pixels), f32)
        )
        deviations = np.pad(self.deviations.astype(f32), (0, WIDTH - len(self.deviations)))
        sweep = Sweep(
            self.held, MOVES_A_SLOT * layout.slots, bool(keep), bool(counted), deviations, float(self.dark)
        )
        sweep_pixels(
            Whitened.of(projected), np.asarray(state), self.posterior(parameters), sweep, key, counts
        )
        return counts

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
        named, key = self.layout.parameters(np.asarray(parameters)), Key(self.seed, int(tile), int(sweep))
        counts, prior = self.move(projected, state, named, key, keep, counted), self.prior
        if not counted:
            return np.empty(0)
        # Student's t is a normal whose precision is a gamma variable, one for each pixel.
        gammas = np.random.default_rng(key).standard_gamma(
            (prior.freedom + prior.dimensions) / 2, counts.misfit.size
        )
        precisions = 2 * gammas / (prior.freedom + counts.misfit / named.variance)
        light = np.log(counts.brightness, dtype=np.float64)
        sums = light.size, (precisions * counts.misfit).sum(), light.sum(), (light**2).sum()
        return Statistics(*sums, counts.by_set, counts.by_member[:-1], counts.cover[:-1]).flat()

    def draw(self, parameters: np.ndarray, statistics: np.ndarray, sweep: int, keep: bool) -> np.ndarray:
        if sweep < WAITING_SWEEPS and not keep:
            return np.array(parameters)
        rng = np.random.default_rng([self.seed, DRIVER_STREAM, sweep])
        return draw_parameters(
            self.layout.statistics(np.asarray(statistics)), self.layout, self.prior, rng
        ).flat()

    def detached(self, parameters: np.ndarray) -> np.ndarray:
        return parameters

    def rows(self, state: np.ndarray, start: int, end: int, pixels: int) -> np.ndarray:
        """Some rows of a state, as (row, pixel)."""
        return np.asarray(state)[:, start:end].transpose(1, 0, 2).reshape(end - start, -1)[:, :pixels]

    def mixtures(self, state: np.ndarray, pixels: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The members, their cover times the brightness, and their shades, each as (slot, pixel)."""
        members, amounts, shades = np.split(self.rows(state, self.held.members, self.held.leaders, pixels), 3)
        return np.minimum(members, len(self.members) - 1).astype(int), amounts, shades

    def fractions(self, state: np.ndarray, pixels: int) -> np.ndarray:
        """The present draw, as (class, pixel)."""
        members, amounts, _ = self.mixtures(state, pixels)
        labels = self.layout.labels[members] == np.arange(self.n_endmembers)[:, None, None]
        return (labels * amounts).sum(axis=1) / amounts.sum(axis=0)

    def maps(
        self, projected: np.ndarray, state: np.ndarray, mean_parameters: np.ndarray
    ) -> dict[str, np.ndarray]:
        count, held = projected.shape[1], self.held
        maps = summary_maps(np.asarray(state), self.edge_variance, count, self.impurity)
        leaders = self.rows(state, held.leaders, held.leads, count)
        maps["best_member"] = np.where(maps["presence"] >= 0.5, leaders, -1).astype(np.int16)
        squares = self.rows(state, held.closest, held.end, count)[0] + Whitened.of(projected).rho
        maps["rmse"] = np.sqrt(squares) * f32(self.unit)
        return {name: maps[name] for name in self.map_names}

    @property
    def unit(self) -> float:
        """The root mean square over the bands, in the cube's units, of a difference of length 1."""
        return float(np.sum(self.subspace.scale**-2.0) ** -0.5)

    def class_means(self, parameters: np.ndarray) -> np.ndarray:
        """Coordinates as (class, K)."""
        return self.layout.by_class(
            self.members.T * self.layout.within_class(self.layout.parameters(parameters).cover)
        ).T

    def spectra(self, parameters: np.ndarray) -> np.ndarray:
        """The classes' means as the subspace holds them, and zero in bands that it ignores."""
        scale = np.nan_to_num(self.subspace.scale, posinf=0)
        return self.class_means(parameters) @ self.subspace.basis.T * scale

    def error(self, parameters: Parameters) -> np.ndarray:
        """The root mean square error of a typical pixel, in the cube's units."""
        length = parameters.cover @ np.linalg.norm(self.members, axis=1) * np.exp(parameters.log_brightness)
        return (
            np.sqrt(parameters.variance * (self.dark**2 + length**2) * np.sum(self.deviations**2)) * self.unit
        )

    def noise(self, parameters: np.ndarray) -> float:
        return float(self.error(self.layout.parameters(parameters)))
