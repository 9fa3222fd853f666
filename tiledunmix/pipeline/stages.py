"""A run from end to end: `run` takes a directory and a cluster, and `_Stages.run` is the five stages."""

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from distributed import Client, span
from threadpoolctl import threadpool_limits

from tiledunmix import storage
from tiledunmix.cluster.connection import Size
from tiledunmix.cluster.dispatch import Dispatcher
from tiledunmix.cluster.interrupts import Interrupts
from tiledunmix.cluster.map_unordered import map_unordered
from tiledunmix.errors import InputError, RunError
from tiledunmix.model.catalogue import expected_footprint, fit_sample, precompilations
from tiledunmix.model.interface import Footprint
from tiledunmix.monitor import dashboard
from tiledunmix.monitor.events import Listener, Notice, Progress
from tiledunmix.monitor.journal import Journal
from tiledunmix.pipeline.compiling import compile_kernels
from tiledunmix.pipeline.inputs import open_inputs
from tiledunmix.pipeline.known_spectra import Libraries
from tiledunmix.pipeline.planning import project_coupled
from tiledunmix.pipeline.sizing import needs_of, tiling_of
from tiledunmix.pipeline.workers import callers_client, open_cluster
from tiledunmix.pipeline.writing import write_maps, write_steps
from tiledunmix.readers import Sample, Scene, left_out_warnings
from tiledunmix.results.writers.target import create_result
from tiledunmix.settings import Settings
from tiledunmix.tiles.projection import Census, Projection
from tiledunmix.tiles.sweeps import TiledChain
from tiledunmix.tiles.tiling import Tiling
from tiledunmix.workspace.checkpoints import Checkpoints
from tiledunmix.workspace.directory import OutputDirectory, claim
from tiledunmix.workspace.store import CANVAS, Damaged

NEARLY_FULL_BYTES = 2**20
INPUT_CHANGED = "The input changed while it was read. Once it is complete, add --overwrite."


def run(
    inputs: Any,
    settings: Settings,
    output: storage.Location,
    client: Client | None = None,
    listeners: Iterable[Listener] = (),
) -> str:
    """Unmix `inputs` into the directory `output`, or go on with the same run there. Gives its location."""
    journal = Journal(listeners)
    with (
        Interrupts() as interrupts,
        callers_client(client, settings) as client,
        _explaining_full_disk(output),
        threadpool_limits(1),
    ):
        scene, libraries, identity = open_inputs(inputs, settings, output, journal)
        sources = [*scene.files, *libraries.files]
        with claim(output, identity, settings.overwrite, sources, journal) as directory:
            if directory.finished:
                journal(Notice("This run has already finished. --overwrite would do it again."))
                journal.warn(*directory.result_attributes()["warnings"])
            else:
                with (
                    open_cluster(client, settings, scene, directory, journal) as (dispatcher, size),
                    dashboard.attach(dispatcher.client, dispatcher.run_id) as page,
                    span("tiledunmix"),
                ):
                    journal.listeners.append(page)
                    _Stages(scene, settings, libraries, directory, dispatcher, size, journal).run(interrupts)
            directory.tidy()
    return directory.location


class _Stages:
    checkpoints: Checkpoints

    def __init__(
        self,
        scene: Scene,
        settings: Settings,
        libraries: Libraries,
        directory: OutputDirectory,
        dispatcher: Dispatcher,
        size: Size,
        journal: Journal,
    ) -> None:
        self.scene, self.settings, self.libraries = scene, settings, libraries
        self.directory, self.dispatcher, self.size, self.journal = directory, dispatcher, size, journal

    def run(self, interrupts: Interrupts) -> None:
        self.journal.warn(*self.scene.describe()["warnings"])
        if not self.resume():
            self.fit()  # Stages 1 and 2: the sample, and the endmember chains on it.
        while not self.checkpoints.plan.tiles:
            missed = self.project()  # Stage 3, which sees enough to find what the sample lacked.
            if missed is not None:
                self.fit(missed)
        if not self.checkpoints.plan.streamed:
            self.journal.warn(*left_out_warnings(self.checkpoints.plan.left_out))
        projection = self.projection()
        with TiledChain(self.dispatcher, projection, self.checkpoints, self.journal) as chain:
            with span("tiled sweeps"):  # Stage 4.
                chain.run(interrupts, self.settings.checkpoint_seconds)
            with span("write"):  # Stage 5.
                census = write_maps(chain, projection, self.checkpoints.plan, self.dispatcher, self.journal)
                self.finish(chain.history, projection, census)

    def resume(self) -> bool:
        plan = self.directory.plan
        if plan is None:
            return False
        try:
            self.checkpoints = Checkpoints(self.directory.work, plan, self.journal)
        except Damaged:
            self.journal.warn("The saved endmembers are damaged, so the run starts again.")
            return False
        where = (
            f"sweep {plan.sweeps_saved:,} of {plan.burn_in + plan.kept:,}" if plan.tiles else "the projection"
        )
        self.journal(Notice(f"Resuming the unfinished run from {where}."))
        self.journal.add_timings_to(plan.timings)
        self.checkpoints.remove_stale()
        return True

    @cached_property
    def sample(self) -> Sample:
        return self.scene.sample(self.settings.model_options().pixels_wanted, self.settings.seed)

    def fit(self, missed: np.ndarray | None = None) -> None:
        options, notes = self.libraries.model_options(self.sample.values)
        compile_kernels(precompilations(options), self.journal)
        self.journal(Progress("sample", 0, 4))
        least = options.n_endmembers or max(len(options.known_names), 2)
        self.check_room(expected_footprint(least, bool(options.classes)))
        fit = fit_sample(self.sample.values, options, self.map_in_order, self.journal, missed)
        self.check_room(fit.sampler.footprint)
        notes += fit.notes
        if missed is not None:
            notes.append(f"The sample was extended by {missed.shape[1]:,} pixels of a rare material.")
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

    def finish(self, history: np.ndarray, projection: Projection, census: Census) -> None:
        plan, fit = self.checkpoints.plan, self.checkpoints.fit
        left_out = dict(sorted(census.left_out.items()))
        if plan.streamed:
            self.check_input()
            self.journal.warn(*left_out_warnings(left_out))
        from tiledunmix.results.writers.finish import (
            finish_result,  # Late, since it brings Matplotlib and xarray.
        )

        outcome = fit.conclude(history, plan.burn_in, sum(plan.pixels))
        names, nearest = self.libraries.name(outcome.names, outcome.spectra, self.journal)
        resolved = {"burn_in": plan.burn_in, "sweeps": plan.kept, "tile_shape": plan.tile_shape}
        attributes = {
            "settings": self.settings.to_json() | fit.settings | resolved,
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
        fit, outcome = fit.renamed(names), replace(outcome, names=names)
        kept = history[plan.burn_in :]
        found = finish_result(projection.target, self.scene, fit, outcome, kept, attributes, self.map_at_once)
        self.journal(Progress("write", write_steps(plan), write_steps(plan)))
        self.journal.warn(*outcome.warnings, *found)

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

    def check_room(self, footprint: Footprint) -> None:
        needs = needs_of(self.scene, self.settings, self.sample.valid_share, footprint, self.size)
        needs.check(self.directory.free_bytes(), storage.redact(self.directory.location))


def _task_name(function: Callable[[Any], Any]) -> str:
    return getattr(function, "func", function).__name__.strip("_").replace("_", "-")


@contextmanager
def _explaining_full_disk(output: storage.Location) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        # GDAL reports a failed write without its cause.
        free = storage.free_bytes(output)
        nearly_full = (
            free is not None and free < NEARLY_FULL_BYTES and not isinstance(error, InputError | RunError)
        )
        if not nearly_full and not storage.is_full_disk(error):
            raise
        raise RunError(
            f"The disk filled up while {storage.redact(output)} was written ({storage.redact(str(error))}). "
            "Make room, then run the same command again to resume."
        ) from error
