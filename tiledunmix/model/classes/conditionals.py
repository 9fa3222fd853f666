"""The driver's half of a sweep: all parameters of the class model, each from a conjugate conditional."""

import numpy as np

from tiledunmix.model.classes.state import Layout, Parameters, Prior, Statistics

# Besides its imagined shares, the prior counts as this many pixels. It matters only in a tiny scene.
PRIOR_PIXELS = 4.0
# Before a scene is seen, each further member of a class that a pixel holds already is this much less likely.
_REPEAT = 0.5


def even_weights(layout: Layout) -> tuple[np.ndarray, np.ndarray]:
    """The prior means of the weights of sets and sizes. Each number of classes is as likely as any other."""
    sets = 1 / np.bincount(layout.set_sizes)[layout.set_sizes]
    sizes = (layout.ways > 0) * _REPEAT ** np.arange(layout.slots + 1)
    return sets / sets.sum(), sizes / sizes.sum(axis=1, keepdims=True)


def first_parameters(layout: Layout, prior: Prior) -> Parameters:
    members = 1 / layout.class_sizes[layout.labels]
    light = prior.log_brightness, prior.log_brightness_sd
    return Parameters(1.0, *light, *even_weights(layout), members, members / layout.classes)


def variance_of_exact_fit(prior: Prior, pixels: int) -> float:
    """About what the prior alone leaves of the variance, when no pixel has any misfit."""
    return prior.least_variance + PRIOR_PIXELS / (prior.dimensions * pixels)


def _dirichlet(counts: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Along the last axis."""
    draws = rng.standard_gamma(counts) + np.finfo(np.float32).tiny * (counts > 0)
    return draws / draws.sum(axis=-1, keepdims=True)


def _draw_brightness(statistics: Statistics, prior: Prior, rng: np.random.Generator) -> tuple[float, float]:
    """The mean and deviation of its logarithm, under a normal and inverse gamma prior."""
    imagined = PRIOR_PIXELS + prior.imagined_brightness * statistics.pixels
    count = imagined + statistics.pixels
    mean = (statistics.log_brightness + imagined * prior.log_brightness) / count
    squares = statistics.log_brightness_squared - count * mean**2
    squares += imagined * (prior.log_brightness**2 + prior.log_brightness_sd**2)
    deviation = np.sqrt(squares / rng.chisquare(count))
    return rng.normal(mean, deviation / np.sqrt(count)), deviation


def draw_parameters(
    statistics: Statistics, layout: Layout, prior: Prior, rng: np.random.Generator
) -> Parameters:
    pixels, (even_sets, even_sizes) = statistics.pixels, even_weights(layout)
    squares = PRIOR_PIXELS + statistics.misfit + prior.least_variance * prior.dimensions * pixels
    variance = squares / rng.chisquare(PRIOR_PIXELS + prior.dimensions * pixels)

    imagined = PRIOR_PIXELS + prior.imagined_sets * pixels
    by_size = np.zeros_like(even_sizes)
    np.add.at(by_size, layout.set_sizes, statistics.by_set)
    by_member = (
        statistics.by_member
        + 1
        + (prior.imagined_members * pixels / layout.class_sizes / layout.classes)[layout.labels]
    )
    return Parameters(
        variance,
        *_draw_brightness(statistics, prior, rng),
        set_weights=_dirichlet(statistics.by_set.sum(axis=1) + imagined * even_sets, rng),
        size_weights=_dirichlet(by_size + imagined * even_sizes, rng),
        member_weights=layout.within_class(rng.standard_gamma(by_member)),
        cover=statistics.cover / pixels,
    )
