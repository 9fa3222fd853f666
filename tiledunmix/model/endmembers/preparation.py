"""Stage 1: what a sample of pixels says before any chain runs."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from tiledunmix.errors import InputError
from tiledunmix.model.endmembers.materials.inventory import count_distinct, take_inventory
from tiledunmix.model.endmembers.materials.overview import Overview
from tiledunmix.model.endmembers.priors import build_prior
from tiledunmix.model.endmembers.sampler import EndmemberSampler
from tiledunmix.model.options import MOST_ENDMEMBERS, ModelOptions
from tiledunmix.model.subspace.axes import (
    EXTRA_DIMENSIONS,
    MOSTLY,
    PixelRows,
    Subspace,
    band_scale,
    find_subspace,
    with_weights,
)
from tiledunmix.model.subspace.count import DISTINCT, weigh_evidence
from tiledunmix.model.subspace.noise import band_noise, leverages, ordinary_pixels, second_moment
from tiledunmix.model.subspace.scant import subspace_of_known

# A pixel this many deviations out along the materials' own axes belongs to a rare one.
_RARE_DEVIATIONS = 12
# Rare pixels add at most this share to a subsample, or this many if that is more.
_RARE_SHARE, _RARE_PIXELS = 0.01, 10
# With fewer, the endmembers would be the pixels themselves.
_PIXELS_PER_ENDMEMBER = 3
# With fewer bands than this to spare, each band's regression on the others takes variation for noise.
SPARE_BANDS = 8
# Variation adds at least this many. Fewer beyond the distinct materials are materials too.
_EIGENVALUES_OF_VARIATION = 3
# Under model error, ordinary pixels lie this many more times the usual rho from the subspace.
_RHO_SPREAD = 6


@dataclass(frozen=True)
class PreparedSample:
    values: np.ndarray  # (band, pixel), shuffled, without outliers
    origins: np.ndarray  # each pixel's column in the sample as it was given; -1 for those added to it
    moment: np.ndarray
    mean: np.ndarray
    noise: np.ndarray
    count: int
    evidence: dict[str, Any]
    set_aside: int
    overview: Overview

    def model_error(self, count: int) -> float:
        return _model_error(self.evidence, count)

    @property
    def can_show_materials(self) -> bool:
        """If not, they are all known and fixed."""
        return (
            self.values.shape[1] >= _PIXELS_PER_ENDMEMBER * self.count and np.ptp(self.values, axis=1).any()
        )

    @property
    def varies(self) -> bool:
        """Whether what `count` fixed spectra leave is mostly not noise, or the bands are too few to tell."""
        return self.model_error(self.count) > MOSTLY or len(self.noise) < self.count + SPARE_BANDS


def _model_error(evidence: dict[str, Any], count: int) -> float:
    """The share of the error that is not noise, in the first directions that `count` spectra leave."""
    spare = evidence["eigenvalues"][count : count + EXTRA_DIMENSIONS]
    return float(max(1 - evidence["noise_floor"] / max(np.mean(spare), 1), 0)) if spare else 0.0


def _check_sizes(bands: int, pixels: int, options: ModelOptions) -> None:
    known = len(options.known_names)
    count = options.n_endmembers or known or 2
    if known > MOST_ENDMEMBERS:
        raise InputError(
            f"The library holds {known} spectra, and the limit is {MOST_ENDMEMBERS} endmembers. "
            "Pick some with --select, or use it for naming with --name-from."
        )
    if known > count:
        raise InputError(
            f"{known} library spectra are more than {count} endmembers. Raise -n, or use --select."
        )
    if bands < max(count, 3):
        raise InputError(
            f"{bands} usable bands are too few for {count} endmembers, which need {max(count, 3)}. "
            "Lower -n, or keep more bands."
        )
    if pixels < (needed := _PIXELS_PER_ENDMEMBER * max(count, 2)) and not _needs_no_search(options):
        raise InputError(
            f"{pixels} valid pixels are too few for {max(count, 2)} endmembers, which need {needed}. "
            "Lower -n, or give more. With --library and --fix-endmembers, or with --like, one is enough."
        )


def _needs_no_search(options: ModelOptions) -> bool:
    known = len(options.known_names)
    return (
        options.fix_known and known == (options.n_endmembers or max(known, 2)) and options.model != "varied"
    )


def _distinct_count(overview: Overview, evidence: dict[str, Any], most: int) -> dict[str, Any]:
    """Where eigenvalues may be those of variation, the distinct materials are counted, if any are pure."""
    by_power, significant = min(evidence["by_power"], most), evidence["significant"]
    if evidence["cliff"] and significant < by_power + _EIGENVALUES_OF_VARIATION:
        return {}
    distinct = count_distinct(overview, by_power, min(significant, most))

    def many_are_pure() -> bool:
        """Materials that are too alike to count would leave eigenvalues too, but few pure pixels."""
        return bool(
            take_inventory(overview, max(distinct, by_power), ModelOptions()).corners.crowded.mean() > 0.5
        )

    if evidence["cliff"]:
        counts = by_power <= distinct <= significant - _EIGENVALUES_OF_VARIATION and many_are_pure()
    else:
        counts = by_power <= distinct or many_are_pure()
    counted = {"suggested": distinct, "method": DISTINCT, "cliff": False}
    return {"distinct": distinct} | (counted if counts else {})


def prepare(values: np.ndarray, options: ModelOptions, extra: np.ndarray | None) -> PreparedSample:
    bands, drawn = values.shape
    _check_sizes(bands, drawn, options)
    order = np.random.default_rng(options.seed).permutation(drawn)
    values = values[:, order].astype(np.float64)
    if not np.ptp(values, axis=1).any() and not _needs_no_search(options):
        raise InputError(f"All {drawn} sampled pixels hold the same spectrum, so there is nothing to unmix.")
    kept = ordinary_pixels(values, MOST_ENDMEMBERS + 2)
    values = values[:, kept] if kept.size < drawn else values
    values = values if extra is None else np.hstack([extra, values])
    origins = np.r_[np.full(values.shape[1] - kept.size, -1), order[kept]]
    moment, mean = second_moment(values), values.mean(axis=1)
    noise = band_noise(moment, values.shape[1])
    evidence = weigh_evidence(moment, mean, noise, values.shape[1])
    known = len(options.known_names)
    overview = Overview(values, band_scale(options.subspace, moment, noise, evidence["by_power"]), moment)
    given = options.n_endmembers or (known if known > 1 else None)
    most = min(MOST_ENDMEMBERS, drawn // _PIXELS_PER_ENDMEMBER)
    if not given:
        evidence |= _distinct_count(overview, evidence, most)
    count = given or min(evidence["suggested"], most)
    evidence["chosen"] = count
    if given:
        evidence["method"] = "given" if options.n_endmembers else "size of the library"
    return PreparedSample(values, origins, moment, mean, noise, count, evidence, drawn - kept.size, overview)


def weighed(subspace: Subspace, sample: PreparedSample, scaled: bool = True) -> tuple[Subspace, np.ndarray]:
    """The subspace with weights to suit the sample, and the projected sample."""
    projected, model_error = subspace.project(sample.values), sample.model_error(sample.count)
    pixels = PixelRows.of(projected)
    subspace = with_weights(subspace, pixels, model_error * scaled, 1 + _RHO_SPREAD * model_error)
    pixels.weights[:] = subspace.weights(pixels)
    return subspace, projected


def set_up(
    sample: PreparedSample, options: ModelOptions, scaled: bool
) -> tuple[EndmemberSampler, np.ndarray]:
    """A sampler for one model, and the projected sample."""
    known, noise = options.known_spectra, sample.noise
    scant = sample.values.shape[1] < len(noise) or not sample.can_show_materials
    if scaled and scant and known is not None and _needs_no_search(options):
        subspace, noise = subspace_of_known(sample.values, known)
    else:
        subspace = find_subspace(
            options.subspace, scaled, sample.count, sample.moment, sample.mean, noise, known
        )
    subspace, projected = weighed(subspace, sample, scaled)
    pixels = PixelRows.of(projected)
    prior = build_prior(scaled, subspace, pixels, noise, sample.count, options)
    remainder, edge_variance = np.zeros((sample.count, len(sample.noise))), np.zeros((sample.count,) * 2)
    return EndmemberSampler(subspace, prior, options.seed % 2**63, remainder, edge_variance), projected


def subsample(projected: np.ndarray, size: int, signal_dimensions: int) -> np.ndarray:
    """The first columns of the shuffled sample, and some more of any rare material."""
    rarity = (
        leverages(PixelRows.of(projected).coordinates[:signal_dimensions].astype(np.float64))
        * projected.shape[1]
    )
    rare = (
        size
        + np.flatnonzero(rarity[size:] > _RARE_DEVIATIONS**2)[: max(int(size * _RARE_SHARE), _RARE_PIXELS)]
    )
    return np.hstack([projected[:, :size], projected[:, rare]])
