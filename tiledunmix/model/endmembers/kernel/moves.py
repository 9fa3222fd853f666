"""The moves that the paper's model makes on a block of pixels: of two amounts, and of all at once."""

import math

import numpy as np

from tiledunmix.model.arithmetic.compiled import inlined, scalar
from tiledunmix.model.arithmetic.interval import (
    DEVIATION,
    END,
    MEAN,
    REST,
    VALUE,
    draw_normals,
    draw_on_interval,
)
from tiledunmix.model.arithmetic.rows import Rows, filled, maximum, minimum, rows_at, sqrt, total, where
from tiledunmix.model.endmembers.kernel.block import Block, subtract_mixture
from tiledunmix.model.endmembers.kernel.residuals import likelihood_gram

f32 = np.float32
# A pixel whose unconstrained mean is this many deviations inside every face seldom meets a face.
DEEP = 3.0
# Less curvature than this, in units of the noise, is that of two equal endmembers.
_FLAT = 1e-12


@scalar
def conjugate_axes(gram: np.ndarray) -> np.ndarray:
    """Directions of unit likelihood precision that are independent under it. Only the last changes sum(b)."""
    materials = gram.shape[0]
    axes = np.zeros((materials, materials))
    for axis in range(materials):
        axes[axis, materials - 1] = -1.0
        axes[axis, axis] = 1.0
        for earlier in range(axis + 1):
            product = 0.0
            for i in range(materials):
                for j in range(materials):
                    product += axes[axis, i] * gram[i, j] * axes[earlier, j]
            for i in range(materials):
                if earlier < axis:
                    axes[axis, i] -= product * axes[earlier, i]
                else:
                    axes[axis, i] = axes[axis, i] / math.sqrt(product) if product > _FLAT else 0.0
    return axes


@inlined
def move_pair(first: int, second: int, endmembers: np.ndarray, block: Block) -> None:
    """Redraw how two materials share their sum."""
    amounts, residuals, draw = block.amounts, block.residuals, block.draw
    end = (amounts[first] + amounts[second]) * block.movable[0]
    rows_at(draw, END)[0] = end
    if total(end) <= 0:
        return
    slope, curvature = filled(0), f32(0)
    for k in range(block.dimensions):
        along = endmembers[first, k] - endmembers[second, k]
        slope += along * residuals[k]
        curvature += along * along
    variance = 1 / maximum(curvature * block.precision[0], _FLAT)
    rows_at(draw, MEAN)[0] = amounts[first] + slope * block.precision[0] * variance
    rows_at(draw, DEVIATION)[0] = sqrt(variance)
    rows_at(draw, VALUE)[0], rows_at(draw, REST)[0] = amounts[first], amounts[second]

    draw_on_interval(draw, block.lanes)

    step = rows_at(draw, VALUE)[0] - amounts[first]
    for k in range(block.dimensions):
        residuals[k] -= (endmembers[first, k] - endmembers[second, k]) * step
    amounts[first], amounts[second] = rows_at(draw, VALUE)[0], rows_at(draw, REST)[0]


def joint_axes(endmembers: np.ndarray, noise: float) -> np.ndarray:
    """For each direction of `move_jointly`: the change in each amount, and in the fit."""
    axes = conjugate_axes(likelihood_gram(endmembers, noise))[:-1]
    return np.concatenate([axes, axes @ endmembers], axis=1, dtype=f32)


@inlined
def _find_way(axes: np.ndarray, noise_variance: float, block: Block, way: Rows) -> None:
    """From the amounts to the untruncated normal's mean."""
    for material in range(block.materials):
        way[material] = filled(0)
    for axis in range(len(axes)):
        slope = filled(0)
        for k in range(block.dimensions):
            slope += axes[axis, block.materials + k] * block.residuals[k]
        for material in range(block.materials):
            way[material] += axes[axis, material] / noise_variance * slope


@inlined
def move_jointly(
    axes: np.ndarray, relaxation: float, noise_variance: float, endmembers: np.ndarray, block: Block
) -> None:
    """Draw all amounts from the untruncated normal, and keep the draw where all stay positive.

    Pair moves alone crawl when two spectra are alike. With `relaxation` near -1, pixels deep inside the
    simplex are reflected through their mean instead, and marked as not movable for the rest of the sweep:
    they then carry the endmembers along rather than hold them still.
    """
    materials, amounts, steps = block.materials, block.amounts, block.scratch
    _find_way(axes, noise_variance, block, steps)
    movable = filled(0 if relaxation else 1)
    for material in range(materials if relaxation else 0):
        variance = f32(0)
        for axis in range(len(axes)):
            variance += axes[axis, material] * axes[axis, material]
        margin = maximum(amounts[material] + steps[material], 0)
        movable = where(margin > DEEP * math.sqrt(variance) * block.error[0], movable, 1)
    block.movable[0] = movable

    for material in range(materials):
        steps[material] *= where(block.movable[0] > 0, 1, 1 - relaxation)
    for axis in range(len(axes)):
        if axis % 2 == 0:
            draw_normals(block.draw, block.lanes)
        freshness = where(block.movable[0] > 0, 1, math.sqrt(1 - relaxation * relaxation))
        noise = rows_at(block.draw, 0)[axis % 2] * block.error[0] * freshness
        for material in range(materials):
            steps[material] += axes[axis, material] * noise
    least = filled(1)
    for material in range(materials):
        least = minimum(least, amounts[material] + steps[material])
    for material in range(materials):
        steps[material] = where(least > 0, steps[material], 0)
        amounts[material] += steps[material]
    subtract_mixture(endmembers, steps, block)
