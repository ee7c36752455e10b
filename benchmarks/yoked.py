"""Does the cortex learn an ensemble, and a fall of rate? The control is another cortex, yoked.

Each protocol runs 60 s of baseline and 240 s of BMI, at the demo's pace of learning.
"""

import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from scipy import stats

import bmiloop
from bmiloop.offline.simulate import simulate
from bmiloop.protocol import load_protocol

SEEDS = range(6)
KEYS = {
    "blocks.baseline.duration_s": "60",
    "blocks.bmi.duration_s": "240",
    "auto.rewards_per_min": "18",
    "auto.memory_s": "30",
    "sim.learning_time_s": "30",
    "sim.max_weight": "100",
}


def change_hz(folder):
    """How much the target's rate rose from the baseline to the last third of the BMI block."""
    session = bmiloop.open_session(folder)
    (start_ns, split_ns), stop_ns = session.blocks["start_ns"], session.blocks["stop_ns"][-1]
    edges_ns = np.array([start_ns, split_ns, stop_ns - (stop_ns - split_ns) // 3, stop_ns])
    counts = sum(
        sign * np.diff(np.searchsorted(session.spikes[name], edges_ns))
        for name, sign in session.members.items()
    )
    rates_hz = counts / np.diff(edges_ns) * 1e9
    return rates_hz[2] - rates_hz[0]


def pair(name, seed):
    """The change in a cortex that earns its rewards, and in another that is given the same ones."""
    with tempfile.TemporaryDirectory() as scratch:
        learner, control = Path(scratch, "learner"), Path(scratch, "control")
        simulate(load_protocol(name, KEYS), seed, learner)
        simulate(load_protocol(name, KEYS | {"yoke": str(learner)}), seed + 100, control)
        return change_hz(learner), change_hz(control)


def main():
    print(
        "| Protocol | Change of the target (Hz) | Yoked | Rank-sum p |\n| --- | --- | --- | --- |"
    )
    with ProcessPoolExecutor() as pool:
        for name in ("ensemble-pitch", "down"):
            groups = np.transpose(list(pool.map(pair, [name] * len(SEEDS), SEEDS)))
            cells = (", ".join(f"{hz:+.1f}" for hz in sorted(group)) for group in groups)
            print(f"| `{name}` | {' | '.join(cells)} | {stats.mannwhitneyu(*groups).pvalue:.2g} |")


if __name__ == "__main__":
    main()
