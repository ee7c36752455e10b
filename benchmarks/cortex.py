"""The speed of the simulated cortex on one core, beside SciPy and Brian2.

bmiloop's figure is for the whole closed loop: network, array, arm, engine and session. The peers
run the network alone. Brian2 needs an older NumPy, so name a Python that has it:

    python -m venv /tmp/brian && /tmp/brian/bin/pip install brian2 "numpy<2.4"
    python benchmarks/cortex.py /tmp/brian/bin/python
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

N_E, N_I, K = 4800, 1200, 200
AVX2 = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+fma"}


def closed_loop():
    from bmiloop.offline.simulate import simulate
    from bmiloop.protocol import load_protocol

    with tempfile.TemporaryDirectory() as scratch:
        simulate(load_protocol("demo", {"duration_s": "1"}), 0, Path(scratch, "compile"))
        protocol, began = load_protocol("demo"), time.perf_counter()
        simulate(protocol, 0, Path(scratch, "timed"))
        return sum(block.duration_s for block in protocol.blocks) / (time.perf_counter() - began)


def scipy_csr(seconds=5):
    from scipy import sparse

    rng = np.random.default_rng(0)

    def block(n_post, n_pre, strength):
        connected = rng.random((n_post, n_pre)) < K / n_pre
        return sparse.csr_array(connected * np.float32(strength / K**0.5))

    rows = [[None, block(N_E, N_I, -6)], [block(N_I, N_E, 0.5), block(N_I, N_I, -2)]]
    weights = sparse.block_array(rows, format="csr")
    drive = np.float32(np.repeat([40, 10], [N_E, N_I]) * K**0.5)
    field = np.float32(rng.normal(0, 10, N_E + N_I))
    began = time.perf_counter()
    for _ in range(1000 * seconds):
        rate = np.where(field < 30, np.maximum(field, 0), 200 / (1 + np.exp((100 - field) / 40)))
        field += (weights @ rate + drive - field) / 20
    return seconds / (time.perf_counter() - began)


def brian2(seconds=2):
    import brian2 as b

    with tempfile.TemporaryDirectory() as scratch:
        b.set_device("cpp_standalone", directory=scratch)
        b.defaultclock.dt = b.ms
        model = """dh/dt = (exc + inh + drive - h) / (20*ms) : 1
                   r : 1
                   exc : 1
                   inh : 1
                   drive : 1 (constant)"""
        e, i = (b.NeuronGroup(n, model, method="euler") for n in (N_E, N_I))
        network = b.Network(e, i)
        for cells, drive in ((e, 40), (i, 10)):
            cells.drive, cells.h = drive * K**0.5, "10 * randn()"
            cells.run_regularly("r = int(h<30)*clip(h,0,30) + int(h>=30)*200/(1+exp((100-h)/40))")
        for pre, post, name, j in ((i, e, "inh", -6), (e, i, "exc", 0.5), (i, i, "inh", -2)):
            synapses = b.Synapses(pre, post, f"{name}_post = {j / K**0.5} * r_pre : 1 (summed)")
            synapses.connect(p=K / len(pre))
            network.add(synapses)
        network.run(seconds * b.second)
        return seconds / b.device._last_run_time  # without the build and the wiring


def measure(job, python=sys.executable, env=None):
    """Run a job in a process of its own, and give its speed as a multiple of real time."""
    command = [python, __file__, "--job", job.__name__]
    return float(subprocess.check_output(command, env=os.environ | (env or {})).split()[-1])


def main():
    from measure import describe_machine

    print(describe_machine())
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    speeds = {
        "bmiloop, closed loop": measure(closed_loop),
        "bmiloop, closed loop, held to AVX2": measure(closed_loop, env=AVX2),
        "SciPy CSR (float32), network alone": (peer := measure(scipy_csr)),
    }
    if sys.argv[1:]:
        speeds["Brian2 (C++ standalone), network alone"] = measure(brian2, python=sys.argv[1])
    print("| Simulator | Times real time | Times SciPy |\n| --- | --- | --- |")
    for name, speed in speeds.items():
        print(f"| {name} | {speed:.3g} | {speed / peer:.3g} |")


if __name__ == "__main__":
    if sys.argv[1:2] == ["--job"]:
        print(globals()[sys.argv[2]]())
    else:
        main()
