"""Stage 1 for class fractions: the subspace, and the shape of the error, from the library and a sample."""

from dataclasses import replace

import numpy as np

from tiledunmix.model.arithmetic.streams import FIRST_CHAIN_STREAM
from tiledunmix.model.classes.conditionals import first_parameters, variance_of_exact_fit
from tiledunmix.model.classes.error import damped, library_covariance, widened
from tiledunmix.model.classes.sampler import NO_LINKS, SLOTS, ClassSampler
from tiledunmix.model.classes.state import Layout, Prior
from tiledunmix.model.options import Classes
from tiledunmix.model.subspace.axes import PixelRows
from tiledunmix.model.subspace.joint import JointAxes, joint_axes
from tiledunmix.model.subspace.noise import eigen

# The error's dimensions count as this share of their number. Its covariance is only estimated, and is not the
# same for every material, so the whole likelihood would be too sure.
TEMPERING = 0.7
# The error's shape is fitted again after each of this many rounds, of this many sweeps.
ROUNDS, SWEEPS_A_ROUND = 9, 12
# Under the first parameters, which are a guess, pixels take longer to mix than the sampler waits by itself.
# Weights that are learned sooner fit a library from elsewhere worse, and differ more from seed to seed.
_FIRST_WAITING_SWEEPS = 10
# A member's own shade has this many times the relative error that noise leaves over, up to a limit.
SHADE_PER_ERROR, MOST_LOG_SHADE_SD = 8.0, 0.2
# A fit takes up this many times the error that it leaves, as other classes.
MISREADING_PER_SHADE = 2.5 / SHADE_PER_ERROR
# Float32 distances cannot resolve an error below this share of a whitened length.
_LEAST_ERROR = 5e-4
# Draws scatter by somewhat more than the least variance, through their heavy tails.
_CLEAR_OF_LEAST = 2.0


def _whitened_by(covariance: np.ndarray, axes: JointAxes, sampler: ClassSampler) -> ClassSampler:
    variances, rotation = eigen(covariance)
    members = axes.members @ rotation
    least = _LEAST_ERROR**2 * np.median((members**2 / variances).sum(axis=1) / (members**2).sum(axis=1))
    return replace(
        sampler,
        subspace=replace(axes.subspace, basis=axes.subspace.basis @ rotation),
        deviations=np.sqrt(variances),
        dark=float(np.sqrt(np.trace(np.linalg.solve(covariance, axes.noise)) / len(variances))),
        members=members,
        prior=sampler.prior._replace(least_variance=float(least)),
    )


def _refitted(
    sampler: ClassSampler,
    state: np.ndarray,
    variance: float,
    points: np.ndarray,
    first: np.ndarray,
    axes: JointAxes,
) -> ClassSampler:
    """With the error's shape and the members' shade that a draw's residuals show. `points` lie on `axes`."""
    members, amounts, shades = sampler.mixtures(state, points.shape[1])
    residuals = points - np.einsum("sp,spk->kp", amounts / shades, axes.members[members])
    squared_lengths, prior = sampler.dark**2 + (points**2).sum(axis=0), sampler.prior
    relative = residuals / np.sqrt(squared_lengths)
    whitening = sampler.subspace.basis.T @ axes.subspace.basis / sampler.deviations[:, None]
    # Weighted as under Student's t, so that a missing material does not shape the error.
    weights = 1 / (prior.freedom + ((whitening @ relative) ** 2).sum(axis=0) / variance)
    least = _CLEAR_OF_LEAST * variance_of_exact_fit(prior, len(weights)) * weights.mean()
    covariance = widened(first, damped(relative * np.sqrt(weights), axes.members), least)
    beyond_noise = np.median(((residuals**2).sum(axis=0) - np.trace(axes.noise)) / squared_lengths)
    shade = min(SHADE_PER_ERROR * np.sqrt(max(beyond_noise, 0)), MOST_LOG_SHADE_SD)
    prior = prior._replace(log_shade_sd=float(shade))
    return _whitened_by(
        covariance, axes, replace(sampler, prior=prior, misreading=MISREADING_PER_SHADE * prior.log_shade_sd)
    )


def learn_error(
    values: np.ndarray, classes: Classes, seed: int, chain_pixels: int
) -> tuple[ClassSampler, np.ndarray]:
    """A sampler, and parameters that suit the first `chain_pixels` of the shuffled sample (band, pixel)."""
    axes, values = joint_axes(values, classes.spectra, classes.measured), values[:, :chain_pixels]
    points = PixelRows.of(axes.subspace.project(values)).coordinates.astype(np.float64)
    first = (
        library_covariance(axes.members, classes.labels, axes.power)
        + axes.noise / (points**2).sum(axis=0).mean()
    )
    layout, prior = Layout(classes.labels, SLOTS), Prior(dimensions=TEMPERING * len(first))
    sampler = ClassSampler(
        axes.subspace, np.ones(len(first)), 0.0, axes.members, NO_LINKS, layout, prior, seed
    )
    sampler, parameters = _whitened_by(first, axes, sampler), first_parameters(layout, prior)
    state = sampler.start(sampler.project(values), parameters.flat())
    for number in range(ROUNDS):
        sampler = sampler.linked_for(parameters)
        projected, vector = sampler.project(values), parameters.flat()
        for sweep in range(number * SWEEPS_A_ROUND, (number + 1) * SWEEPS_A_ROUND):
            statistics = sampler.sweep(projected, state, vector, FIRST_CHAIN_STREAM - 1, sweep, False)
            if sweep >= _FIRST_WAITING_SWEEPS:
                vector = sampler.draw(vector, statistics, sweep, False)
        parameters = layout.parameters(vector)
        sampler = _refitted(sampler, state, parameters.variance, points, first, axes)
    return sampler.linked_for(parameters), parameters.flat()
