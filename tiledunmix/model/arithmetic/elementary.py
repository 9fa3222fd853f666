"""Branch-free float32 exp, log and normal quantile, of a number or a row. C's own do not vectorise."""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from tiledunmix.model.arithmetic.compiled import inlined
from tiledunmix.model.arithmetic.rows import floor, maximum, minimum, sqrt, where

f32 = np.float32
_intrinsic: Any = intrinsic
LN2 = f32(math.log(2))
# exp is held within this either way, so that a product of two of its values is still a normal float32.
_WIDEST_EXPONENT = f32(40)
_MANTISSA_BITS = 23
# A fitted quadratic for what log(1 + t) adds to its chord on [0, 1], over t (1 - t).
_BEND = f32(0.303649), f32(-0.164063), f32(0.055665)


def log_chances(chances: np.ndarray) -> np.ndarray:
    """For a kernel's table. A chance of zero gets a finite number, since fast arithmetic allows no other."""
    return np.log(chances, out=np.full(chances.shape, -1e9), where=chances > 0).astype(f32)


def _words_like(value: Any) -> Any:
    word = ir.IntType(32)
    return ir.VectorType(word, value.type.count) if isinstance(value.type, ir.VectorType) else word


@_intrinsic
def _times_power_of_two(_context: Any, number: Any, power: Any) -> Any:
    """`power` is whole, and the result must be a normal number."""

    def lower(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        words = _words_like(values[0])
        shifted = builder.shl(builder.fptosi(values[1], words), words(_MANTISSA_BITS))
        return builder.bitcast(builder.add(builder.bitcast(values[0], words), shifted), values[0].type)

    return number(number, power), lower


def _splitting_from(least: float) -> Any:
    """A function that gives a number's exponent, and its mantissa between `least` and twice that."""

    def split(_context: Any, number: Any) -> Any:
        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            words, kind = _words_like(values[0]), values[0].type
            bits, start = builder.bitcast(values[0], words), words(int(f32(least).view(np.int32)))
            exponent = builder.ashr(builder.sub(bits, start), words(_MANTISSA_BITS))
            mantissa = builder.sub(bits, builder.shl(exponent, words(_MANTISSA_BITS)))
            parts = builder.sitofp(exponent, kind), builder.bitcast(mantissa, kind)
            return context.make_tuple(builder, signature.return_type, parts)

        return types.UniTuple(number, 2)(number), lower

    return _intrinsic(split)


_split_from_one, _split_around_one = _splitting_from(1), _splitting_from(math.sqrt(0.5))


@inlined
def exp(x: Any) -> Any:
    """Relative error under 1e-5. Exactly 0 far below zero, so that no product of weights is subnormal."""
    power = minimum(x, _WIDEST_EXPONENT) * f32(1 / math.log(2))
    whole = floor(power + f32(0.5))
    t = (power - whole) * LN2
    series = f32(1 / 6) + t * (f32(1 / 24) + t * f32(1 / 120))
    series = f32(1) + t * (f32(1) + t * (f32(0.5) + t * series))
    return where(x > -_WIDEST_EXPONENT, _times_power_of_two(series, whole), 0)


@inlined
def log(x: Any) -> Any:
    """For positive normal numbers, by the series of artanh on a mantissa near 1."""
    exponent, mantissa = _split_around_one(x)
    t = (mantissa - f32(1)) / (mantissa + f32(1))
    square = t * t
    series = f32(2) + square * (f32(2 / 3) + square * (f32(2 / 5) + square * f32(2 / 7)))
    return exponent * LN2 + t * series


@inlined
def rough_log(x: Any) -> Any:
    """For positive normal numbers, within 1e-4 and with no division."""
    exponent, mantissa = _split_from_one(x)
    t = mantissa - f32(1)
    bend = _BEND[0] + t * (_BEND[1] + t * _BEND[2])
    return exponent * LN2 + t * (LN2 + (f32(1) - t) * bend)


@inlined
def normal_quantile(u: Any, depth: Any) -> Any:
    """The quantile at `u`, given depth = -log(4u(1 - u)), which callers share with other draws.

    The ratio of the quantile to 2u - 1 is smooth in sqrt(depth); this is its least-squares
    polynomial for u within [2^-24, 1 - 2^-24].
    """
    t = sqrt(maximum(depth, 0)) * f32(0.5) - f32(1)
    ratio = t * f32(0)
    for power in range(len(_QUANTILE_RATIO)):
        ratio = ratio * t + _QUANTILE_RATIO[power]
    return ratio * (f32(2) * u - f32(1))


# An array, since a loop over a tuple compiles to a jump for each entry.
_QUANTILE_RATIO = np.array(
    [0.06536152, -0.03458751, -0.27210979, 0.16102171, 0.48984791, -0.35887984, -0.49763340,
     0.53735021, 0.28858461, -0.79991716, 0.63904631, 2.58348916, 2.62870254], f32
)  # fmt: skip
