"""The five stages of a run, from its sample to its result. Start at `Stages.run`."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from distributed import span

from tiledunmix import storage
from tiledunmix.cluster.connection import Size
from tiledunmix.cluster.dispatch import Dispatcher
from tiledunmix.cluster.interrupts import Interrupts
from tiledunmix.cluster.map_unordered import map_unordered
from tiledunmix.errors import InputError, RunError
from tiledunmix.model.catalogue import expected_footprint, fit_sample, precompilations
from tiledunmix.model.doubts import renamed
from tiledunmix.model.interface import Fit, Footprint
from tiledunmix.model.options import ModelOptions
from tiledunmix.monitor.events import Notice, Progress
from tiledunmix.monitor.journal import Journal
from tiledunmix.pipeline.compiling import compile_kernels
from tiledunmix.pipeline.inputs import Inputs
from tiledunmix.pipeline.planning import project_coupled
from tiledunmix.pipeline.reflectance import check_reflectance
from tiledunmix.pipeline.sizing import needs_of, tiling_of
from tiledunmix.pipeline.writing import write_maps, write_steps
from tiledunmix.readers import Sample, left_out_warnings
from tiledunmix.results.writers.target import create_result
from tiledunmix.settings import Settings
from tiledunmix.tiles.budget import Needs
from tiledunmix.tiles.projection import Census, Projection
from tiledunmix.tiles.sweeps import TiledChain
from tiledunmix.tiles.tiling import Tiling
from tiledunmix.workspace.checkpoints import Checkpoints
from tiledunmix.workspace.directory import OutputDirectory
from tiledunmix.workspace.store import CANVAS, Damaged

if TYPE_CHECKING:
    from tiledunmix.results.writers.members import PurePixels

INPUT_CHANGED = "The input changed while it was read. Once it is complete, add --overwrite."


class Workplace(NamedTuple):
    directory: OutputDirectory
    dispatcher: Dispatcher
    size: Size
    journal: Journal


class Stages:
    checkpoints: Checkpoints

    def __init__(self, inputs: Inputs, settings: Settings, workplace: Workplace) -> None:
        self.scene, self.libraries, self.settings = inputs.scene, inputs.libraries, settings
        self.directory, self.dispatcher, self.size, self.journal = workplace

    def run(self, interrupts: Interrupts) -> None:
        self.journal.warn(*self.scene.describe()["warnings"])
        if not self.resume():
            self.fit()  # Stages 1 and 2: the sample, and the endmember chains on it.
        try:
            history, census = self.unmix(interrupts)
            with span("write"):  # The rest of stage 5.
                self.finish(history, census)
        except (InputError, OSError) as error:
            if lost := [location for location in self.scene.files if not storage.exists(location)]:
                raise RunError(
                    f"{storage.redact(lost[0])} has gone, and the run still needs it. The work so far is "
                    "kept: put the file back as it was, and give the same command again to resume."
                ) from error
            raise

    def unmix(self, interrupts: Interrupts) -> tuple[np.ndarray, Census]:
        """Writes every tile's maps. Gives the parameters of each sweep, and what the scene holds."""
        while not self.checkpoints.plan.tiles:
            missed = self.project()  # Stage 3, which sees enough to find what the sample lacked.
            if missed is not None:
                self.fit(missed)
        plan, projection = self.checkpoints.plan, self.projection()
        if not plan.streamed:
            self.journal.warn(*left_out_warnings(plan.left_out))
        with TiledChain(self.dispatcher, projection, self.checkpoints, self.journal) as chain:
            with span("tiled sweeps"):  # Stage 4.
                chain.run(interrupts, self.settings.checkpoint_seconds)
            with span("write"):  # Stage 5.
                return chain.history, write_maps(chain, projection, plan, self.dispatcher, self.journal)

    def resume(self) -> bool:
        plan = self.directory.plan
        if plan is None:
            return False
        try:
            self.checkpoints = Checkpoints(self.directory.work, plan, self.journal)
        except Damaged:
            self.journal.warn("The saved endmembers are damaged, so the run starts again.")
            return False
        self.journal(Notice(f"Resuming the unfinished run from {self.where_resumed()}."))
        self.journal.add_timings_to(plan.timings)
        self.checkpoints.remove_stale()
        return True

    def where_resumed(self) -> str:
        plan = self.checkpoints.plan
        return (
            f"sweep {plan.sweeps_saved:,} of {plan.burn_in + plan.kept:,}" if plan.tiles else "the projection"
        )

    @cached_property
    def sample(self) -> Sample:
        return self.scene.sample(self.settings.model_options().pixels_wanted, self.settings.seed)

    def model_options(self) -> tuple[ModelOptions, list[str]]:
        return self.libraries.model_options(self.sample.values)

    def prepare(self, model: str, least_endmembers: int) -> None:
        compile_kernels(precompilations(model), self.journal)
        self.journal(Progress("sample", 0, 4, {"wavelength": self.scene.wavelength}))
        self.check_room(expected_footprint(least_endmembers, model))

    def learn(self, missed: np.ndarray | None) -> tuple[Fit, list[str]]:
        """With notes on what was decided."""
        options, notes = self.model_options()
        notes += check_reflectance(self.scene, self.sample.values, options)
        self.prepare(options.model, options.n_endmembers or max(len(options.known_names), 2))
        fit = fit_sample(self.sample.values, options, self.map_in_order, self.journal, missed)
        notes += fit.notes
        if missed is not None:
            notes.append(f"The sample was extended by {missed.shape[1]:,} pixels of a rare material.")
        return fit, notes

    def fit(self, missed: np.ndarray | None = None) -> None:
        fit, notes = self.learn(missed)
        self.check_room(fit.sampler.footprint)
        for text in notes:
            self.journal(Notice(text))
        rare_tiles = [] if missed is None else self.checkpoints.plan.rare_tiles
        self.directory.clear()
        self.checkpoints = Checkpoints.begin(
            self.directory.work,
            fit,
            self.journal,
            identity=self.directory.identity,
            refitted=missed is not None,
            overwrote=self.settings.overwrite,
            tile_shape=tiling_of(self.scene, self.settings).tile_shape,
            notes=notes,
            rare_tiles=rare_tiles,
            timings=self.journal.timings,
        )
        self.journal.add_timings_to(self.checkpoints.plan.timings)

    def project(self) -> np.ndarray | None:
        """Completes the plan, or gives the pixels of a material that calls for the one second fit."""
        plan, fit, projection = self.checkpoints.plan, self.checkpoints.fit, self.projection()
        with span("project"):
            census = project_coupled(
                projection,
                self.checkpoints,
                self.settings,
                lambda: self.sample,
                self.dispatcher,
                self.journal,
            )
        self.check_input()
        if census.unusual is None:
            raise InputError(INPUT_CHANGED)
        if not plan.refitted and (missed := fit.missed(census.unusual[1:])) is not None:
            self.journal(Notice("The sample missed a rare material, so the endmembers are fitted again."))
            return missed
        valid = self.sample.valid_share * math.prod(self.scene.shape) if plan.streamed else census.valid
        burn_in, kept = fit.default_sweeps(round(valid))
        plan.burn_in = burn_in if self.settings.burn_in is None else self.settings.burn_in
        plan.kept = self.settings.sweeps or kept
        plan.tiles = sorted(census.pixels)
        plan.pixels, plan.left_out = [census.pixels[tile] for tile in plan.tiles], dict(census.left_out)
        if plan.streamed:
            plan.notes.append(
                f"{census.valid:,} pixels in {len(plan.tiles):,} tiles inform the endmembers, and the other "
                f"{len(plan.streamed):,} tiles are unmixed with their draws. --coupled-pixels sets how many."
            )
            self.journal(Notice(plan.notes[-1]))
        self.checkpoints.commit()
        return None

    def finish(self, history: np.ndarray, census: Census) -> None:
        plan, fit = self.checkpoints.plan, self.checkpoints.fit
        left_out = dict(sorted(census.left_out.items()))
        if plan.streamed:
            self.check_input()
            self.journal.warn(*left_out_warnings(left_out))
        # Late, since they bring xarray.
        from tiledunmix.pipeline.members import placed
        from tiledunmix.results.writers.finish import finish_result

        outcome = fit.conclude(history, plan.burn_in, sum(plan.pixels))
        names, nearest = self.libraries.name(outcome.names, outcome.spectra, self.journal)
        doubts = placed(renamed(outcome.doubts, outcome.names, names), self.scene, self.sample, census.valid)
        outcome = replace(outcome, names=names, doubts=doubts)
        if pure := self.pure_pixels(outcome.spectra):
            outcome = replace(outcome, report=outcome.report | pure.variables())
        resolved = {"burn_in": plan.burn_in, "sweeps": plan.kept, "tile_shape": plan.tile_shape}
        own = self.own_attributes()
        attributes = {
            **own,
            "settings": self.settings.to_json() | fit.settings | resolved | own.get("settings", {}),
            "reading": self.scene.describe(),
            "pixels": {"valid": census.valid, "left_out": left_out},
            "coupled": {
                "pixels": sum(plan.pixels),
                "streamed_pixels": census.valid - sum(plan.pixels),
                "tiles": plan.tiles if plan.streamed else "all",
            },
            "timings": dict(self.journal.timings),
            "warnings": [*self.scene.describe()["warnings"], *left_out_warnings(left_out)],
            "notes": plan.notes,
            "identity": plan.identity,
            **({"named_from": nearest} if nearest else {}),
        }
        self.directory.lock.check()
        warnings, notes = finish_result(
            self.projection().target,
            self.scene,
            fit.renamed(names),
            outcome,
            history,
            attributes,
            self.map_at_once,
            self.sample.values,
            plan.burn_in,
        )
        self.journal(Progress("write", write_steps(plan), write_steps(plan)))
        for text in notes:
            self.journal(Notice(text))
        self.journal.warn(*outcome.warnings, *warnings)

    def own_attributes(self) -> dict[str, Any]:
        """What a kind of run adds to its result's."""
        return {}

    def pure_pixels(self, spectra: np.ndarray) -> "PurePixels | None":
        """Those of endmembers that were found in the scene, if most of them have any."""
        from tiledunmix.pipeline.members import find_pure_pixels

        if self.settings.classes or self.settings.fix_endmembers:
            return None
        pure = find_pure_pixels(self.checkpoints.fit, spectra, self.scene, self.sample)
        return pure if 2 * len(np.unique(pure.endmembers[pure.is_pixel])) > len(spectra) else None

    def projection(self) -> Projection:
        fit, store = self.checkpoints.fit, self.checkpoints.store
        height, width = self.checkpoints.plan.tile_shape
        tiling, output = Tiling(self.scene.shape, (height, width)), self.directory.location
        target = create_result(
            output, self.scene, fit.names, fit.sampler.map_names, (height, width), store.path(CANVAS)
        )
        # Tiles lie on the canvas, so their tasks can do without a look-up table.
        return Projection(replace(self.scene, placement=None), fit.sampler, tiling, store, target)

    def map_in_order(self, function: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
        """A few long tasks, in a span for the stage that is under way."""
        with span(self.journal.stage):
            return list(self.dispatcher.map(_task_name(function), function, items))

    def map_at_once(self, function: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
        """Tasks of any number and length, which the scheduler balances."""
        with span(name := _task_name(function)):
            results = dict(map_unordered(self.dispatcher, name, function, items, self.journal))
        return [results[position] for position in range(len(results))]

    def check_input(self) -> None:
        if not self.scene.in_memory and self.scene.fingerprint() != self.checkpoints.plan.identity["scene"]:
            raise InputError(INPUT_CHANGED)

    def needs(self, footprint: Footprint) -> Needs:
        return needs_of(self.scene, self.settings, self.sample.valid_share, footprint, self.size)

    def check_room(self, footprint: Footprint) -> None:
        self.needs(footprint).check(self.directory.free_bytes(), storage.redact(self.directory.location))


def _task_name(function: Callable[[Any], Any]) -> str:
    return getattr(function, "func", function).__name__.strip("_").replace("_", "-")
