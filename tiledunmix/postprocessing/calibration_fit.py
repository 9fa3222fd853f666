"""Fitting a calibration to plots, and judging it by the plots that each fit has not seen."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares
from scipy.special import stdtrit

from tiledunmix.model.calibration import Calibration

_NOISE_STEPS, _FOLDS, _LEVEL = 3, 10, 0.9

Maps = Mapping[str, np.ndarray]


class Prior(NamedTuple):
    # Deviations of the logarithms, and the least error that the plots are believed to have.
    weight_sd: float
    power_sd: float
    least_noise: float
    needed: bool  # whether the weights apply even if the plots are too few to prove a gain


OF_A_MAP = Prior(1.5, 0.3, 0.002, False)
# Cross-section is never mass: density times grain size relates them. The law leaves little for a power, and
# a few standards can be fitted exactly, though none is right to under a percent.
OF_GRAINS = Prior(1.5, 0.07, 0.02, True)


class Judged(NamedTuple):
    calibration: Calibration | None  # None if the map is better left alone
    corrects: bool  # whether it moves the fractions, and not only their intervals
    held_out: Maps  # each plot as it comes out of a calibration fitted to the others


def fit_calibration(maps: Maps, truth: np.ndarray, prior: Prior = OF_A_MAP) -> Judged:
    """From the map's values at the plots and the truth, all as (endmember, plot). NaN is not known."""
    count, plots = truth.shape
    folds = np.random.default_rng(0).permutation(plots) % (plots if plots <= 2 * _FOLDS else _FOLDS)
    tests = [folds == fold for fold in np.unique(folds)]
    unchanged = Calibration((1.0,) * count, 1.0, (0.0,) * count)

    fitted = [_fit(maps["abundance"][:, ~test], truth[:, ~test], prior) for test in tests]
    moved = _each_by_its_own(maps, fitted, tests)
    corrects = prior.needed or _gains(*(np.abs(each["abundance"] - truth) for each in (maps, moved)))
    if not corrects:
        fitted, moved = [unchanged] * len(tests), dict(maps)
    whole = _fit(maps["abundance"], truth, prior) if corrects else unchanged

    needed = Calibration.scatter_to_hold(moved, truth)
    shares = moved["abundance"].mean(axis=1)
    fitted = [
        replace(own, scatter=_scatter(needed[:, ~test], shares))
        for own, test in zip(fitted, tests, strict=True)
    ]
    widened = _each_by_its_own(maps, fitted, tests)
    if corrects or _gains(_interval_score(maps, truth), _interval_score(widened, truth)):
        return Judged(replace(whole, scatter=_scatter(needed, shares)), corrects, widened)
    return Judged(None, False, maps)


def _fit(fractions: np.ndarray, truth: np.ndarray, prior: Prior) -> Calibration:
    """The posterior mode. The prior draws it towards no change as far as the plots are noisy and few."""
    known, count = ~np.isnan(truth), len(truth)
    free = known.any(axis=1)
    deviations = np.array([*[prior.weight_sd] * free.sum(), prior.power_sd])

    def calibration(standard: np.ndarray) -> Calibration:
        factors, weights = np.exp(np.clip(standard, -5, 5) * deviations), np.ones(count)
        weights[free] = factors[:-1]
        return Calibration(tuple(weights.tolist()), float(factors[-1]), (0.0,) * count)

    def errors(standard: np.ndarray) -> np.ndarray:
        return np.asarray((calibration(standard).fractions(fractions) - truth)[known])

    def misfit(standard: np.ndarray, noise: float) -> np.ndarray:
        return np.concatenate([errors(standard) / noise, standard])

    standard = np.zeros(len(deviations))
    for _ in range(_NOISE_STEPS):
        noise = max(float(np.sqrt(np.mean(errors(standard) ** 2))), prior.least_noise)
        standard = least_squares(misfit, standard, args=(noise,), method="lm", xtol=1e-4, ftol=1e-6).x
    return calibration(standard)


def _each_by_its_own(
    maps: Maps, calibrations: list[Calibration], tests: list[np.ndarray]
) -> dict[str, np.ndarray]:
    outcome = {name: np.empty(values.shape) for name, values in maps.items()}
    for calibration, test in zip(calibrations, tests, strict=True):
        for name, values in calibration.maps(
            {name: values[:, test] for name, values in maps.items()}
        ).items():
            outcome[name][:, test] = values
    return outcome


def _gains(before: np.ndarray, after: np.ndarray) -> bool:
    """Whether the plots' losses fall by more than the standard error of that fall."""
    fall = np.nanmean(before - after, axis=0)
    return bool(fall.mean() > fall.std(ddof=1) / np.sqrt(len(fall)) + 1e-6)


def _interval_score(maps: Maps, truth: np.ndarray) -> np.ndarray:
    lower, upper = maps["abundance_lower"], maps["abundance_upper"]
    return np.asarray(upper - lower + 2 / (1 - _LEVEL) * np.abs(truth - truth.clip(lower, upper)))


def _scatter(needed: np.ndarray, shares: np.ndarray) -> tuple[float, ...]:
    """For each endmember, the conformal quantile of what its plots need."""
    scatter = np.full(len(needed), np.nan)
    for index, own in enumerate(needed):
        if len(own := np.sort(own[~np.isnan(own)])):
            rank = int(np.ceil(_LEVEL * (len(own) + 1)))
            scatter[index] = (
                own[rank - 1] if rank <= len(own) else max(own[-1], _beyond_the_plots(needed, len(own)))
            )
    # Fractions sum to one, so the endmembers without a reference share the others' error between them.
    if (rest := np.isnan(scatter)).any():
        scatter[rest] = np.nanmax(scatter) * np.sqrt(shares[rest] / max(shares[rest].sum(), 1e-12))
    return tuple(scatter.tolist())


def _beyond_the_plots(needed: np.ndarray, plots: int) -> float:
    """Too few to hold the quantile among them, they give it by Student's t, from all endmembers' needs."""
    return float(np.sqrt(np.nanmean(needed**2)) * stdtrit(plots, (1 + _LEVEL) / 2))
