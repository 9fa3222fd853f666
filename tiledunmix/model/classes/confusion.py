"""Which classes the library cannot tell apart, found by unmixing its own mixtures with the scene's error."""

import numpy as np

from tiledunmix.model.arithmetic.streams import PIXEL_STREAM, Key
from tiledunmix.model.classes.conditionals import first_parameters
from tiledunmix.model.classes.sampler import ClassSampler

# Enough for each share to be within about 0.03.
_TRIALS_A_CLASS = 150
_BURN_IN, _KEPT = 15, 15


def confusion(first: np.ndarray, sampler: ClassSampler) -> np.ndarray:
    """(class, class): how much of the first is mapped as the second, in mixtures of two members.

    Members count as they do in this scene, and classes count alike, so that a rare one is judged fairly.
    """
    layout, prior, rng = sampler.layout, sampler.prior, np.random.default_rng(sampler.seed)
    learned, trials = layout.parameters(first), _TRIALS_A_CLASS * layout.classes
    variance, weights = learned.variance, learned.member_weights
    even = first_parameters(layout, prior)._replace(variance=variance, member_weights=weights)
    members = rng.choice(len(weights), (2, trials), p=weights / weights.sum())
    shares = rng.dirichlet((1, 1), trials).T
    light = rng.normal(even.log_brightness, even.log_brightness_sd, trials)
    amounts = shares * np.exp(light + rng.normal(0, prior.log_shade_sd, shares.shape))
    points = np.einsum("sp,spk->kp", amounts, sampler.members[members])
    lengths = (amounts * np.linalg.norm(sampler.members, axis=1)[members]).sum(axis=0)
    spread = np.sqrt(variance * (sampler.dark**2 + lengths**2))
    projected = sampler.whiten(
        points + sampler.deviations[:, None] * spread * rng.normal(size=points.shape), 0
    )

    state, mapped = sampler.start(projected, even.flat()), np.zeros((layout.classes, trials))
    for sweep in range(_BURN_IN + _KEPT):
        sampler.move(projected, state, even, Key(sampler.seed, PIXEL_STREAM + 1, sweep))
        mapped += sampler.fractions(state, trials) * (sweep >= _BURN_IN)
    truth = np.einsum("sp,spc->pc", shares, np.eye(layout.classes)[layout.labels[members]])
    chances = np.linalg.lstsq(truth, mapped.T)[0].clip(0)
    return chances / chances.sum(axis=1, keepdims=True)
