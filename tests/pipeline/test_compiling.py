import sys

import pytest

from tests.commands import succeed
from tiledunmix.model.arithmetic.compiled import scalar
from tiledunmix.model.arithmetic.precompile import Precompilation
from tiledunmix.monitor.events import Progress
from tiledunmix.pipeline.compiling import compile_kernels

COMPARE_SIGNATURES = """
import gc
from numba.core.dispatcher import Dispatcher
from tiledunmix.model.endmembers.discovery import fit_sample
from tiledunmix.model.endmembers.precompile import PRECOMPILATIONS
from tiledunmix.model.options import ModelOptions
from tiledunmix.simulation import simulate

def loaded():
    kernels = [found for found in gc.get_objects() if isinstance(found, Dispatcher)]
    return {(kernel.__name__, types) for kernel in kernels for types in kernel.signatures}

for precompile in PRECOMPILATIONS:
    precompile.call()
precompiled = loaded()
values = simulate(3, bands=20, height=20, width=20).values
fit = fit_sample(values, ModelOptions(3, "scaled", chains=1, start="nfindr"))
fit.default_sweeps(10**7)
print(sorted(name for name, _ in loaded() - precompiled))
"""


def test_a_precompilation_that_fails_is_shown_as_progress_and_stops_nothing():
    events = []
    compile_kernels([Precompilation(kernel=scalar(lambda: "never called"), call=divmod)], events.append)
    assert [(event.done, event.total) for event in events if isinstance(event, Progress)][-1] == (1, 1)


@pytest.mark.slow
def test_the_precompilations_compile_all_that_a_run_calls():
    assert succeed(sys.executable, "-c", COMPARE_SIGNATURES).stdout.strip() == "[]"
