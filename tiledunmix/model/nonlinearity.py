"""The `nonlinear` doubt: mixed pixels that Hapke's law explains far better than the linear one."""

import numpy as np

from tiledunmix.model.arithmetic.indexing import evenly
from tiledunmix.model.arithmetic.nonnegative import cone_amounts
from tiledunmix.model.doubts import Doubt
from tiledunmix.model.mixing import Hapke
from tiledunmix.model.options import USUAL_ANGLES

_PIXELS = 300
# A pixel with more of one spectrum than this fits either law about as well.
_PUREST_MIXTURE = 0.85
# Hapke's misfit over the linear one. On weighed powders it is about 0.25, and on land above 1.
_FAR_BETTER = 0.7


def misfit_ratios(pixels: np.ndarray, spectra: np.ndarray, law: Hapke) -> np.ndarray:
    """For each row of `pixels` that is mixed. Both misfits are in reflectance, and both allow any shade."""
    linear = cone_amounts(spectra, pixels)
    mixed = linear.max(axis=1) < _PUREST_MIXTURE * linear.sum(axis=1)
    pixels, albedos = pixels[mixed], law.to_linear(spectra)
    intimate = law.from_linear(cone_amounts(albedos, law.to_linear(pixels)) @ albedos)
    shade = (intimate * pixels).sum(axis=1) / np.maximum((intimate**2).sum(axis=1), 1e-30)
    misfits = np.linalg.norm([shade[:, None] * intimate - pixels, linear[mixed] @ spectra - pixels], axis=2)
    return np.asarray(misfits[0] / np.maximum(misfits[1], 1e-30))


def nonlinear(sample: np.ndarray, spectra: np.ndarray, valid_pixels: int) -> list[Doubt]:
    """For a linear fit. `sample` is (band, pixel), and `spectra` are NaN in bands to ignore."""
    used, law = np.isfinite(spectra).all(axis=0), Hapke(*USUAL_ANGLES)
    pixels = evenly(sample.T, _PIXELS)[:, used].astype(np.float64)
    if (scale := law.likely_scale(pixels)) is None:
        return []
    ratios = misfit_ratios(pixels, spectra[:, used], law.for_gain(1 / scale))
    if not ratios.size or (ratio := float(np.median(ratios))) > _FAR_BETTER:
        return []
    message = (
        f"The materials seem to mix as grains do: Hapke's law leaves {ratio:.0%} of the misfit that the "
        "linear law leaves in the mixtures. Linear fractions can then be far outside their intervals. Run "
        f"again with --mixing intimate{f' --scale {scale}' * (scale > 1)}."
    )
    return [
        {"kind": "nonlinear", "message": message, "pixels": round(valid_pixels * len(ratios) / len(pixels))}
    ]
