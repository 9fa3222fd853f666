"""The choice of a model, and where its chains begin."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from tiledunmix.model.angles import angles, by_centroid, match
from tiledunmix.model.endmembers.materials.inventory import Inventory, take_inventory
from tiledunmix.model.endmembers.preparation import PreparedSample, set_up, subsample
from tiledunmix.model.endmembers.priors import FIRST_BRIGHTNESS_SD, centred_on, first_parameters
from tiledunmix.model.endmembers.sampler import EndmemberSampler
from tiledunmix.model.endmembers.search.trials import Mode, plan_trials, run_trial
from tiledunmix.model.endmembers.sets import relabelled
from tiledunmix.model.endmembers.variation import set_up_varied
from tiledunmix.model.interface import Run
from tiledunmix.model.options import ModelOptions
from tiledunmix.model.subspace.axes import MOSTLY

# Enough to rank the modes; the chains then place the best one.
TRIAL_PIXELS = 2500
# Trials that end within this many degrees of the best have found the same mode.
SAME_MODE = 2.0
# Another mode fits about as well if its log-likelihood is within this much of the best, for each pixel.
_AS_LIKELY = 0.02
# Pixels that crowd the faces more than this swell the paper's simplex.
MOST_CROWDING = 1.1


@dataclass(frozen=True)
class ModelChoice:
    model: str
    sampler: EndmemberSampler
    projected: np.ndarray
    starts: list[np.ndarray]  # parameters, in turn for each chain
    kind: str  # of the best start
    # For each endmember, the most degrees by which another start's answer differs and yet fits as well.
    rivals: np.ndarray
    crowding: float = np.inf
    # Of the varied model: its materials, and each spectrum's deviation from place to place.
    inventory: Inventory | None = None
    variation_sd: np.ndarray | None = None


def choose_model(sample: PreparedSample, options: ModelOptions, run: Run) -> tuple[ModelChoice, str]:
    """With the reason for the model. `auto` takes the simplest whose assumptions hold."""
    if options.model in ("paper", "scaled"):
        return _from_trials(sample, options, options.model == "scaled", run), ""
    if options.model == "varied" or sample.varies and sample.can_show_materials:
        inventory = take_inventory(sample.overview, sample.count, options)
        if options.model == "varied":
            return _from_members(sample, inventory, options), ""
        if not inventory.corners.are_empty:
            seen = sample.model_error(sample.count) > MOSTLY
            varying = "vary by more than the noise" if seen else "may vary unseen in so few bands"
            reason = f"the materials {varying}, and each has pure pixels"
            return _from_members(sample, inventory, options), reason
        reason = "the materials vary, but too few pixels are pure to show how"
        # Their variation would draw a right spectrum aside.
        return _from_trials(sample, options, True, run, np.flatnonzero(inventory.stands)), reason
    if options.known_names:
        reason = "library spectra seldom share the scene's illumination"
    elif sample.evidence["significant_centred"] >= sample.count:
        reason = "the pixels vary in more ways than mixing and noise explain"
    else:
        choice = _from_trials(sample, options, False, run)
        if choice.crowding <= MOST_CROWDING:
            return choice, "the pixels are full mixtures with nothing but noise added"
        reason = "many pixels lack some of the materials"
    return _from_trials(sample, options, True, run), reason


def _from_members(sample: PreparedSample, inventory: Inventory, options: ModelOptions) -> ModelChoice:
    sampler, projected, variation_sd = set_up_varied(sample, inventory, options, options.chain_pixels(True))
    start = first_parameters(sampler.prior.mean, sampler.prior, 0.0, FIRST_BRIGHTNESS_SD).flat()
    return ModelChoice(
        "varied", sampler, projected, [start], options.start, inventory.rivals,
        inventory=inventory, variation_sd=variation_sd,
    )  # fmt: skip


def _from_trials(
    sample: PreparedSample, options: ModelOptions, scaled: bool, run: Run, held: ArrayLike = ()
) -> ModelChoice:
    sampler, projected = set_up(sample, options, scaled)
    free = sampler.prior.free[~np.isin(sampler.prior.free, held)]
    sampler = replace(sampler, prior=sampler.prior._replace(free=free))
    size = min(TRIAL_PIXELS, options.chain_pixels(scaled))
    pixels = subsample(projected, size, sample.count - (not scaled))
    modes = sorted(run(run_trial, plan_trials(sampler, pixels, options)), key=lambda mode: -mode.score)
    sampler, starts, rivals = _line_up(sampler, modes, len(options.known_names), _AS_LIKELY * pixels.shape[1])
    # With noise as the only error, short trials differ only in how far they have come.
    rivals *= sample.varies
    model = "scaled" if scaled else "paper"
    return ModelChoice(model, sampler, projected, starts, modes[0].kind, rivals, modes[0].crowding)


def _line_up(
    sampler: EndmemberSampler, modes: list[Mode], known: int, as_likely: float
) -> tuple[EndmemberSampler, list[np.ndarray], np.ndarray]:
    """One prior, starts under the same labels, and how far each endmember lies from its rivals.

    Chains start where different trials reached the best mode, so that R-hat has something to compare.
    """
    best = sampler.endmembers(modes[0].parameters)
    best = np.vstack([best[:known], best[known:][by_centroid(sampler.subspace.spectra(best[known:]))]])
    sampler = replace(sampler, prior=centred_on(sampler.prior, best, known))
    starts: list[np.ndarray] = []
    rivals, reference = np.zeros(len(best)), sampler.subspace.spectra(best)
    for mode in modes:
        ended = sampler.named(mode.parameters)
        spectra = sampler.subspace.spectra(ended.endmembers)
        order = np.r_[:known, known + match(spectra[known:], reference[known:])].astype(int)
        apart = angles(spectra[order], reference)
        if not starts or apart.max() < SAME_MODE:
            start = first_parameters(ended.endmembers[order], sampler.prior, ended.noise, ended.brightness_sd)
            set_weights = relabelled(ended.set_weights, order)
            starts.append(start._replace(concentration=ended.concentration, set_weights=set_weights).flat())
        elif mode.score >= modes[0].score - as_likely:
            rivals = np.maximum(rivals, apart)
    return sampler, starts, rivals
