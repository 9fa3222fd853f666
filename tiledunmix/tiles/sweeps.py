"""Stage 4, the tiled sweeps, and the writing of the maps from the tiles that the workers then hold."""

import logging
import math
import time
from collections import Counter
from collections.abc import Iterator

import numpy as np

from tiledunmix.cluster.dispatch import Dispatcher
from tiledunmix.cluster.interrupts import Interrupts
from tiledunmix.errors import RunError
from tiledunmix.monitor.events import Listener, Progress
from tiledunmix.tiles.assignment import Assignment
from tiledunmix.tiles.holding import Moment, SweepContext
from tiledunmix.tiles.projection import Projection
from tiledunmix.tiles.reduction import TreeSum
from tiledunmix.tiles.tasks import save_tiles, sweep_alone, sweep_tiles, write_tiles
from tiledunmix.workspace.checkpoints import Checkpoints

logger = logging.getLogger(__name__)

CHECKPOINT_SECONDS = 60.0
# Unless the user sets the pace, sweeps run this many times as long as a checkpoint takes before the next.
CHECKPOINT_SPACING = 10
# Until a checkpoint has been timed, it is taken to be flushed at the pace of a plain disk.
DISK_BYTES_A_SECOND = 2e8
UNNOTICED_SECONDS = 0.1
PROGRESS_SECONDS = 0.1
PIXELS_IN_A_WRITE = 2**18
MOST_REPAIRS_OF_A_TILE = 2


class TiledChain:
    """The Gibbs chain over all tiles, from where the last checkpoint left it."""

    def __init__(
        self, dispatcher: Dispatcher, projection: Projection, checkpoints: Checkpoints, listener: Listener
    ) -> None:
        self._dispatcher, self._projection = dispatcher, projection
        self._checkpoints, self._listener = checkpoints, listener
        self._sampler, self._plan = projection.sampler, checkpoints.plan
        self.total = self._plan.burn_in + self._plan.kept
        # One row more than there have been sweeps: the last is for the sweep to come.
        self._history = list(checkpoints.history())
        self.resumed_at_the_end = self.finished
        self._repairs: Counter[int] = Counter()
        self._assignment = Assignment(
            dispatcher, projection.store, self._plan.pixels, self._context, self._repair, listener
        )
        self._saved_at, self._saving_took = time.monotonic(), 0.0
        self._announced_at = -math.inf

    def __enter__(self) -> "TiledChain":
        return self

    def __exit__(self, *_: object) -> None:
        self.release_tiles()

    def release_tiles(self) -> None:
        self._assignment.release()

    @property
    def sweeps_done(self) -> int:
        return len(self._history) - 1

    @property
    def finished(self) -> bool:
        return self.sweeps_done == self.total

    @property
    def history(self) -> np.ndarray:
        """Row i holds the parameters that sweep i used."""
        return np.array(self._history[:-1])

    def run(self, interrupts: Interrupts, checkpoint_seconds: float | None = None) -> None:
        self._announce()
        self._assignment.expect(self.total - self.sweeps_done)
        with interrupts.deferred():
            while self.sweeps_done < self.total and not interrupts.pending:
                self.step()
                self._announce()
                if self.finished and checkpoint_seconds is None and not self._worth_saving_at_the_end():
                    self._checkpoints.commit_history(np.array(self._history))
                elif interrupts.pending or self._checkpoint_is_due(checkpoint_seconds):
                    self.save()
                    if not interrupts.pending and self.sweeps_done < self.total:
                        self._assignment.rebalance()

    def step(self) -> None:
        """Draw the parameters of one more sweep, or of several if a single thread holds all tiles."""
        self._assignment.reassign()
        moment, parameters, tiles = self._moment, self._history[-1], range(len(self._plan.tiles))
        if len(self._assignment.shares) == 1:
            for _, drawn in self._assignment.attempt(
                "sweep-tiles", sweep_alone, tiles, moment, parameters, self.total
            ):
                self._history += drawn
            return
        statistics = TreeSum()
        for part in self._assignment.each_tile("sweep-tiles", sweep_tiles, moment, parameters):
            statistics.merge(part)
        keep = moment.sweep >= self._plan.burn_in
        self._history.append(self._sampler.draw(parameters, statistics.total(len(tiles)), moment.sweep, keep))

    def save(self) -> None:
        started = time.monotonic()
        if self.sweeps_done > self._plan.sweep:
            for _ in self._assignment.each_tile("checkpoint-tiles", save_tiles, self._moment):
                pass
            self._checkpoints.commit_sweeps(np.array(self._history))
        self._saved_at = time.monotonic()
        self._saving_took = self._saved_at - started
        logger.debug("The checkpoint of sweep %d took %.2f s", self.sweeps_done, self._saving_took)

    def write_maps(self) -> Iterator[int]:
        """Have each tile write its maps. Yields the numbers of tiles as they are done."""
        mean_parameters = self.history[self._plan.burn_in :].mean(axis=0)
        piece = max(PIXELS_IN_A_WRITE // self._projection.tiling.tile_pixels, 1)
        arguments = self._moment, self._projection.target, mean_parameters, bool(self._plan.streamed)
        return self._assignment.each_tile("write-tiles", write_tiles, *arguments, piece=piece)

    @property
    def _moment(self) -> Moment:
        return Moment(self.sweeps_done, self._plan.sweep)

    def _checkpoint_is_due(self, seconds: float | None) -> bool:
        unsaved, spacing = time.monotonic() - self._saved_at, CHECKPOINT_SPACING * self._saving_took
        if self.finished:  # So that a failure while writing costs no sweeps.
            return True
        if self._assignment.unbalanced and unsaved >= spacing:
            return True
        return unsaved >= (max(CHECKPOINT_SECONDS, spacing) if seconds is None else seconds)

    def _worth_saving_at_the_end(self) -> bool:
        """Otherwise a failure while writing costs a replay of the sweeps since the last checkpoint."""
        seconds = (
            self._saving_took or sum(self._plan.pixels) * self._sampler.footprint.state / DISK_BYTES_A_SECOND
        )
        return (
            seconds <= UNNOTICED_SECONDS or seconds * CHECKPOINT_SPACING <= time.monotonic() - self._saved_at
        )

    def _announce(self) -> None:
        if time.monotonic() - self._announced_at < PROGRESS_SECONDS and self.sweeps_done < self.total:
            return
        self._announced_at, parameters = time.monotonic(), self._history[-1]
        detail = {
            "noise": self._sampler.noise(parameters),
            "spectra": self._sampler.spectra(parameters),
            "names": self._checkpoints.fit.names,
            "wavelength": self._projection.scene.wavelength,
        }
        self._listener(Progress("tiled sweeps", self.sweeps_done, self.total, detail))

    def _context(self) -> SweepContext:
        projection, plan = self._projection, self._plan
        history = np.array(self._history)
        return SweepContext(
            projection.store, self._sampler, projection.tiling, plan.tiles, plan.burn_in, history
        )

    def _repair(self, tile: int) -> None:
        self._repairs[tile] += 1
        if self._repairs[tile] > MOST_REPAIRS_OF_A_TILE:
            raise RunError(
                f"Tile {tile} of the work store is damaged again each time it is written. "
                "Check the disk, then run the same command again."
            )
        if self._projection.repair(self._dispatcher, tile) != self._plan.pixels[self._plan.tiles.index(tile)]:
            raise RunError("The input changed during the run. Delete the output directory and start again.")
