"""The vectorised kernel beside the scalar reference, on one core.

    python benchmarks/kernel.py [--tiny]

A sweep of each is timed. The reference makes every pair move, and in the scaled model every single move. The
kernel makes the moves that docs/model.md lists, which mix faster, and also keeps summaries and statistics.
"""

import argparse
import time

import numpy as np

from tiledunmix.model.endmembers.discovery import fit_sample
from tiledunmix.model.endmembers.kernel.reference import reference_sweep
from tiledunmix.model.options import ModelOptions
from tiledunmix.model.subspace.axes import PixelRows
from tiledunmix.simulation import simulate


def fastest(step, repeats):
    times = []
    for repeat in range(repeats):
        start = time.thread_time()
        step(repeat)
        times.append(time.thread_time() - start)
    return min(times)


def compare(model, count, side):
    recipe = {"abundances": "dirichlet", "brightness_sd": 0} if model == "paper" else {}
    values = simulate(count, height=side, width=side, **recipe).values
    fit = fit_sample(
        values[:, ::7], ModelOptions(count, model, chains=2, sample_size=4 * side, start="nfindr")
    )
    sampler, parameters, projected = fit.sampler, fit.parameters, fit.sampler.project(values)
    state, rng = sampler.start(projected, parameters), np.random.default_rng(0)
    amounts = np.array(sampler.best_amounts(projected, parameters).T, np.float64, order="C")
    kernel = fastest(lambda sweep: sampler.sweep(projected, state, parameters, 0, sweep, True), 20)
    pixels, named = PixelRows.of(projected), sampler.named(parameters)
    reference = fastest(lambda _: reference_sweep(pixels, amounts, named, model == "scaled", rng), 6)
    times = " | ".join(f"{seconds * 1e9 / values.shape[1]:.0f}" for seconds in (kernel, reference))
    print(f"| {model} | {count} | {times} | {reference / kernel:.1f} × |")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--tiny", action="store_true", help="a quick check that all of this runs")
    tiny = parser.parse_args().tiny
    cases = [("paper", 5), ("scaled", 3), ("scaled", 6), ("scaled", 8), ("scaled", 12)]
    print("| model | R | kernel, ns a pixel | reference, ns a pixel | ratio |\n|---|---|---|---|---|")
    for case in cases[:2] if tiny else cases:
        compare(*case, 32 if tiny else 256)
