"""Random streams for the kernel: one xoshiro128++ generator (Blackman and Vigna) for each lane of a block.

Streams are keyed by (seed, stream, sweep), so a repeated or moved task draws the same numbers.
"""

from typing import Any, NamedTuple

import numpy as np

from tiledunmix.model.arithmetic.compiled import BLOCK, aligned, inlined, vectorised

u32, u64, f32 = np.uint32, np.uint64, np.float32
# Tiles use the streams from 0 up.
DRIVER_STREAM, FIRST_CHAIN_STREAM, PIXEL_STREAM = 1 << 40, 1 << 41, 1 << 42
# On this one, every pixel draws the same numbers.
COMMON_STREAM = 1 << 43


class Key(NamedTuple):
    seed: int
    stream: int
    sweep: int


@inlined
def splitmix64(counter: Any) -> Any:
    value = u64(counter) + u64(0x9E3779B97F4A7C15)
    value = (value ^ (value >> u64(30))) * u64(0xBF58476D1CE4E5B9)
    value = (value ^ (value >> u64(27))) * u64(0x94D049BB133111EB)
    return value ^ (value >> u64(31))


def seed_lanes(seed: int, stream: int, sweep: int, pixels: int = BLOCK) -> np.ndarray:
    """The four state words of every lane, word by word, for a kernel that moves so many `pixels` at once."""
    if stream != COMMON_STREAM:
        return _seed(aligned((4 * BLOCK,), u32), seed, stream, sweep)
    lanes = aligned((8 * BLOCK,), u32)
    lanes[4 * BLOCK :] = _seed(lanes, seed, stream, sweep)[: 4 * BLOCK : pixels].repeat(pixels)
    return lanes


@inlined
def restart_common(lanes: np.ndarray) -> None:
    """Before the next pixels. Only the common stream has its first state behind its present one."""
    for index in range(lanes.size - 4 * BLOCK):
        lanes[index] = lanes[4 * BLOCK + index]


@vectorised
def _seed(lanes: np.ndarray, seed: int, stream: int, sweep: int) -> np.ndarray:
    key = splitmix64(splitmix64(splitmix64(u64(seed)) ^ u64(stream)) ^ u64(sweep))
    for index in range(2 * BLOCK):
        bits = splitmix64(key + u64(index) * u64(0x9E3779B97F4A7C15))
        lanes[index] = u32(bits)
        lanes[2 * BLOCK + index] = u32(bits >> u64(32))
    return lanes


@inlined
def _rotate(word: Any, by: Any) -> Any:
    return u32(u32(word << u32(by)) | u32(word >> u32(32 - by)))


@inlined
def next_bits(s0: Any, s1: Any, s2: Any, s3: Any) -> Any:
    """An output, and the next state."""
    output = u32(_rotate(u32(s0 + s3), 7) + s0)
    shifted = u32(s1 << u32(9))
    s2 = u32(s2 ^ s0)
    s3 = u32(s3 ^ s1)
    return output, u32(s0 ^ s3), u32(s1 ^ s2), u32(s2 ^ shifted), _rotate(s3, 11)


@inlined
def _to_uniform(bits: Any) -> Any:
    # Odd multiples of 2^-24 are exact in float32, and never 0 or 1.
    return f32(np.int32(u32(bits >> u32(8)) | u32(1))) * f32(2.0**-24)


@inlined
def fill_uniforms(lanes: np.ndarray, out: np.ndarray) -> None:
    """Two uniform draws for each lane, into the first two rows of `out`."""
    for p in range(BLOCK):
        first, s0, s1, s2, s3 = next_bits(
            lanes[p], lanes[BLOCK + p], lanes[2 * BLOCK + p], lanes[3 * BLOCK + p]
        )
        second, s0, s1, s2, s3 = next_bits(s0, s1, s2, s3)
        lanes[p], lanes[BLOCK + p], lanes[2 * BLOCK + p], lanes[3 * BLOCK + p] = s0, s1, s2, s3
        out[p] = _to_uniform(first)
        out[BLOCK + p] = _to_uniform(second)
