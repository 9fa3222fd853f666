"""Branch-free float32 exp, log and normal quantile; the C library's versions do not vectorise."""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from tiledunmix.model.arithmetic.compiled import inlined

f32 = np.float32
_intrinsic: Any = intrinsic
LN2 = f32(math.log(2))
# exp is held within this either way, so that a product of two of its values is still a normal float32.
_WIDEST_EXPONENT = f32(40)
# The fields of a float32, and the bits of 1 and of the root of a half.
_MANTISSA_BITS, _MANTISSA, _BIAS = 23, 0x007FFFFF, 127
_ONE, _ROOT_OF_HALF = 0x3F800000, 0x3F3504F3
# A fitted quadratic for what log(1 + t) adds to its chord on [0, 1], over t (1 - t).
_BEND = f32(0.303649), f32(-0.164063), f32(0.055665)


@_intrinsic
def _as_float(_context: Any, _bits: Any) -> Any:
    return types.float32(types.int32), lambda _c, builder, _s, args: builder.bitcast(args[0], ir.FloatType())


@_intrinsic
def _as_bits(_context: Any, _value: Any) -> Any:
    return types.int32(types.float32), lambda _c, builder, _s, args: builder.bitcast(args[0], ir.IntType(32))


@inlined
def exp(x: Any) -> Any:
    """Relative error under 1e-5. Exactly 0 far below zero, so that no product of weights is subnormal."""
    power = min(max(x, -_WIDEST_EXPONENT), _WIDEST_EXPONENT) * f32(1 / math.log(2))
    whole = np.floor(power + f32(0.5))
    t = (power - whole) * LN2
    series = f32(1 / 6) + t * (f32(1 / 24) + t * f32(1 / 120))
    series = f32(1) + t * (f32(1) + t * (f32(0.5) + t * series))
    value = series * _as_float(np.int32((np.int32(whole) + _BIAS) << _MANTISSA_BITS))
    return value if x > -_WIDEST_EXPONENT else f32(0)


@inlined
def log(x: Any) -> Any:
    """For positive normal numbers, by the series of artanh on a mantissa near 1."""
    bits = _as_bits(x)
    exponent = np.int32(np.int32(bits - _ROOT_OF_HALF) >> _MANTISSA_BITS)
    mantissa = _as_float(np.int32(bits - (exponent << _MANTISSA_BITS)))
    t = (mantissa - f32(1)) / (mantissa + f32(1))
    square = t * t
    series = f32(2) + square * (f32(2 / 3) + square * (f32(2 / 5) + square * f32(2 / 7)))
    return f32(exponent) * LN2 + t * series


@inlined
def rough_log(x: Any) -> Any:
    """For positive normal numbers, within 1e-4 and with no division."""
    bits = _as_bits(x)
    t = _as_float(np.int32(bits & _MANTISSA | _ONE)) - f32(1)
    bend = _BEND[0] + t * (_BEND[1] + t * _BEND[2])
    return f32(np.int32(bits - _ONE)) * f32(math.log(2) / 2**_MANTISSA_BITS) + t * (f32(1) - t) * bend


@inlined
def normal_quantile(u: Any, depth: Any) -> Any:
    """The quantile at `u`, given depth = -log(4u(1 - u)), which callers share with other draws.

    The ratio of the quantile to 2u - 1 is smooth in sqrt(depth); this is its least-squares
    polynomial for u within [2^-24, 1 - 2^-24].
    """
    t = np.sqrt(max(depth, f32(0))) * f32(0.5) - f32(1)
    ratio = f32(0)
    for coefficient in _QUANTILE_RATIO:
        ratio = ratio * t + coefficient
    return ratio * (f32(2) * u - f32(1))


_QUANTILE_RATIO = tuple(
    f32(coefficient)
    for coefficient in (0.06536152, -0.03458751, -0.27210979, 0.16102171, 0.48984791,
                        -0.35887984, -0.49763340, 0.53735021, 0.28858461, -0.79991716,
                        0.63904631, 2.58348916, 2.62870254)
)  # fmt: skip
