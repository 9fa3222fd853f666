"""Rules of reading as a later release might have them, each of which changes values, bands or places."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from affine import Affine

from tiledunmix.readers import opening
from tiledunmix.readers.formats.products.stacked import FlaggedPixels
from tiledunmix.readers.library import matching, members
from tiledunmix.readers.values.probe import Probe


def change_rules(monkeypatch):
    open_source, drop_useless_bands, resample = (
        opening.open_source,
        Probe.drop_useless_bands,
        matching.resample,
    )

    def declaring_more(item, request):
        source = open_source(item, request)
        if request.mask:
            return source
        # An earlier release's identity holds only a plain scale; of others, only that there were such.
        if np.ptp(source.gain) == 0 and not np.any(source.offset):
            source.gain, source.offset = 0.5 if np.all(source.gain == 1) else source.gain, -0.002
        if source.wavelength is None:
            source.wavelength = np.linspace(450, 2400, source.band_count) + request.position * (
                source.band_count == 1
            )
        if source.grid.transform is not None and not source.grid.rotated:
            source.grid = replace(source.grid, transform=source.grid.transform @ Affine.translation(0.5, 0.5))
        source.bad_bands["thermal"] = np.arange(source.band_count) == 5
        source.nodata = (*source.nodata, 65535.0)
        source.pixels = FlaggedPixels(source.pixels, source.pixels, (12345.0,))
        source.files += (Path(__file__).as_posix(),) * bool(source.files)
        return source

    def dropping_more(probe, choice, wavelength):
        drop_useless_bands(probe, choice, wavelength)
        choice.drop("a quality layer", np.arange(len(choice.kept)) == 1)

    def tilting(spectra, scene):
        found = resample(spectra, scene)
        return replace(found, values=found.values * np.linspace(0.8, 1.2, len(scene.bands)))

    monkeypatch.setattr(opening, "open_source", declaring_more)
    monkeypatch.setattr(opening, "as_mask", lambda source: replace(source, nodata=(1.0,)))
    monkeypatch.setattr(Probe, "drop_useless_bands", dropping_more)
    for module in (matching, members):
        monkeypatch.setattr(module, "resample", tilting)
