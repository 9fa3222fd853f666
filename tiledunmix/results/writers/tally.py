"""Sums over the finished maps: each material's share, and the pixels that the endmembers do not explain."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from tiledunmix.grid import Window
from tiledunmix.results.shares import share_interval
from tiledunmix.results.writers.chunks import open_map
from tiledunmix.results.writers.placing import read_window

# The leading bits of a float32 make a histogram with 128 bins to the octave over every possible scale.
_BIN_SHIFT = 16
_WORST_LISTED = 5
# Shares of the signal: too small to report however clean the scene is, and too large however varied.
_NEGLIGIBLE_RESIDUAL, _GROSS_RESIDUAL = 0.01, 1 / 3


@dataclass(frozen=True)
class Tally:
    """Sums over some windows of a result."""

    abundance: np.ndarray
    deviation: np.ndarray
    dominant: np.ndarray
    rmse_counts: Counter[int]  # by bin. Few are in use, and the driver holds every task's.
    worst: list[tuple[float, int, int]]

    @classmethod
    def empty(cls, endmembers: int) -> Tally:
        zeros = np.zeros(endmembers)
        return cls(zeros, zeros, zeros.astype(int), Counter(), [])

    def __add__(self, other: Tally) -> Tally:
        return Tally(
            self.abundance + other.abundance,
            self.deviation + other.deviation,
            self.dominant + other.dominant,
            self.rmse_counts + other.rmse_counts,
            sorted(self.worst + other.worst, reverse=True)[:_WORST_LISTED],
        )

    @property
    def pixels(self) -> int:
        return int(self.dominant.sum())


def tally_windows(store: str, windows: list[Window]) -> Tally:
    abundances, deviations, residuals = (
        open_map(store, name) for name in ("abundance", "abundance_sd", "rmse")
    )
    total = Tally.empty(abundances.shape[0])
    for window in windows:
        rmse = read_window(residuals, window).ravel()
        valid = np.flatnonzero(~np.isnan(rmse))
        if not valid.size:
            continue
        abundance, deviation = (
            read_window(array, window).reshape(-1, rmse.size).take(valid, axis=1)
            for array in (abundances, deviations)
        )
        rmse = np.abs(rmse[valid])
        worst = np.argpartition(-rmse, min(_WORST_LISTED, rmse.size) - 1)[:_WORST_LISTED]
        rows, columns = np.divmod(valid[worst], window.width)
        places = (rows + window.row).tolist(), (columns + window.column).tolist()
        counts = np.bincount(rmse.view(np.int32) >> _BIN_SHIFT)
        total += Tally(
            abundance.sum(axis=1, dtype=float),
            deviation.sum(axis=1, dtype=float),
            np.bincount(abundance.argmax(axis=0), minlength=len(abundance)),
            Counter({int(used): int(counts[used]) for used in np.flatnonzero(counts)}),
            list(zip(rmse[worst].tolist(), *places, strict=True)),
        )
    return total


def describe_maps(tally: Tally, settings: Mapping[str, Any], spectra: np.ndarray) -> dict[str, Any]:
    """The attributes `area` and `residual` of a result."""
    share, mean_sd = tally.abundance / tally.pixels, tally.deviation / tally.pixels
    lower, upper = share_interval(share, mean_sd, tally.pixels, settings)
    signal = float(np.sqrt(np.mean((share @ spectra) ** 2)))
    bins, counts = np.transpose(sorted(tally.rmse_counts.items()))
    median_bin, tail_bin = bins[np.searchsorted(counts.cumsum(), np.array([0.5, 0.9]) * tally.pixels)]
    median, tail = _bin_start(median_bin), _bin_start(tail_bin)
    limit = np.float32(_threshold(median, tail, signal))
    first_bin = int(limit.view(np.int32)) >> _BIN_SHIFT
    return {
        "area": {
            "pixels": tally.pixels,
            "share": share.tolist(),
            "share_lower": lower.tolist(),
            "share_upper": upper.tolist(),
            "dominant_share": (tally.dominant / tally.pixels).tolist(),
            "mean_sd": mean_sd.tolist(),
        },
        "residual": {
            "signal": signal,
            "median": median,
            "percentile_90": tail,
            "threshold": _bin_start(first_bin),
            "unexplained": int(counts[bins >= first_bin].sum()),
            "worst": [{"row": row, "column": column, "rmse": rmse} for rmse, row, column in tally.worst],
        },
    }


def _threshold(median: float, tail: float, signal: float) -> float:
    """The rmse from which a pixel is unexplained, given the scene's median and 90th percentile."""
    # Nearly four deviations of a log-normal fitted to the bulk: real scenes spread far more than noise does.
    outlying = median * max((tail / median) ** 3, 2) if median else 0.0
    gross = max(_GROSS_RESIDUAL * signal, 2 * tail)
    return max(min(outlying, gross), _NEGLIGIBLE_RESIDUAL * signal)


def _bin_start(index: int) -> float:
    return float(np.int32(index << _BIN_SHIFT).view(np.float32))
