"""No tick of a live session may have to wait for numba."""

import subprocess
import sys

# In a process of its own, since other tests have called the kernels in this one.
SCRIPT = """
import sys
from numba.core.dispatcher import Dispatcher
from bmiloop.graph.hub.warm_up import compile_kernels
from bmiloop.protocol import load_protocol

compile_kernels(load_protocol("bmi-only", {"veto.hand_mm_per_s": "10", "step_ms": "2000"}))
for module in list(sys.modules.values()):
    if module.__name__.startswith(("bmiloop.engine", "bmiloop.graph")):
        for name, kernel in vars(module).items():
            if isinstance(kernel, Dispatcher):
                print(name, len(kernel.signatures))
"""


def test_it_calls_every_kernel_even_with_a_veto_on_every_window_and_a_long_step():
    lines = subprocess.check_output([sys.executable, "-c", SCRIPT], text=True).splitlines()
    assert len(lines) >= 8
    assert [line for line in lines if line.endswith(" 0")] == []
