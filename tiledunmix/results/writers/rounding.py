"""Zeroing the bits of a map that lie far below its Monte Carlo error, so that it compresses better.

Abundances stay whole, and so still sum to one.
"""

from collections.abc import Mapping

import numpy as np

_MANTISSA_BITS = 23
# A deviation from a few hundred draws is good to 4% at best. These bits hold it to 0.4%.
_DEVIATION_BITS = 7
# An interval's ends are known to a fifth of the deviation, and are kept to 1/64 of it or better.
_BOUND_BITS = 5


def rounded(maps: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    result = dict(maps)
    if "abundance_sd" not in maps:
        return result
    dropped = _MANTISSA_BITS - _DEVIATION_BITS
    bits = np.asarray(maps["abundance_sd"], np.float32).view(np.uint32) + np.uint32(1 << dropped - 1)
    result["abundance_sd"] = deviation = (bits & ~np.uint32((1 << dropped) - 1)).view(np.float32)
    # Adding a number whose last bit is the wanted step rounds to that step. 0 and 1 stay as they are.
    shift = deviation * np.float32(2 ** (_MANTISSA_BITS - _BOUND_BITS))
    for name, passes in (("abundance_lower", np.greater), ("abundance_upper", np.less)):
        if name in maps:
            bound, mean = np.asarray(maps[name], np.float32), maps["abundance"]
            result[name] = coarse = np.minimum(bound + shift - shift, 1)
            # An abundance that lay within its interval still does.
            np.copyto(coarse, bound, where=passes(coarse, mean) != passes(bound, mean))
    return result
