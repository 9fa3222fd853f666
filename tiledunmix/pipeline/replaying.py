"""The stages of a run that learns nothing: every tile is streamed under a finished run's parameters."""

from dataclasses import replace

import numpy as np
from distributed import span

from tiledunmix.cluster.interrupts import Interrupts
from tiledunmix.model.interface import Footprint
from tiledunmix.monitor.events import STREAM, Progress
from tiledunmix.pipeline.sizing import needs_of
from tiledunmix.pipeline.stages import Stages
from tiledunmix.results.stored_fit import StoredFit
from tiledunmix.tiles.budget import Needs
from tiledunmix.tiles.projection import Census
from tiledunmix.tiles.streaming import Stream


class ReplayStages(Stages):
    """A subclass has `learn` give the stored fit, as this run is to use it."""

    stored: StoredFit
    # The burn-in of the run that made the fit.
    burn_in: int

    def unmix(self, interrupts: Interrupts) -> tuple[np.ndarray, Census]:
        plan, projection = self.checkpoints.plan, self.projection()
        if not plan.streamed:
            # As many as the fit's own run had, so that a pixel is treated alike in a scene of any size.
            plan.burn_in = self.burn_in if self.settings.burn_in is None else self.settings.burn_in
            plan.kept = self.settings.sweeps or len(self.stored.kept)
            tiling = projection.tiling
            plan.streamed = [tile for tile in range(tiling.count) if self.scene.covers(tiling.window(tile))]
            self.checkpoints.commit()
        history, census, done = self.stored.history(plan.burn_in, plan.kept), Census(), 0
        self.journal(Progress(STREAM, 0, len(plan.streamed)))
        with span(STREAM):
            stream = Stream.of(projection, history, plan.burn_in)
            for count, counted in stream.run(self.dispatcher, plan.streamed, self.journal):
                census.include(counted)
                self.journal(Progress(STREAM, done := done + count, len(plan.streamed)))
        self.journal(Progress("write", 0, 1))
        return history, census

    def needs(self, footprint: Footprint) -> Needs:
        needs = needs_of(self.scene, self.settings, self.sample.valid_share, footprint, self.size)
        return replace(needs, most_coupled=0)

    def where_resumed(self) -> str:
        return "the tiles that were written"

    def pure_pixels(self, spectra: np.ndarray) -> None:
        """They belong to the run that found the endmembers."""
