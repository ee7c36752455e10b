"""For tests on the simulated cortex."""

from unittest.mock import patch

import numpy as np
from typer.testing import CliRunner

from bmiloop.cli.commands import app
from bmiloop.protocol import load_protocol
from support.reference import S

# A cortex for tests of the plumbing, about ten times as quick as the paper's.
SMALL = {"sim.n_e": "1000", "sim.n_i": "400", "sim.k": "100", "sim.electrodes": "24"}
# A live cortex takes a new course in each run, and 3 in 10 demos do not learn. With these settings
# of the emulator and the session, each of 40 simulated seeds more than doubled the target's rate.
SURE_TO_LEARN = SMALL | {
    "sim.learning_time_s": "10",
    "sim.drive_ms": "1000",
    "observation.rewards_per_min": "1",
    "blocks.movement1.duration_s": "5",
    "blocks.observation.duration_s": "40",
    "blocks.movement2.duration_s": "1",
}


def run_small_demo(*words):
    """In this process, because the command has no option for another cortex."""
    with patch("bmiloop.cli.simulate.load_offline", return_value=load_protocol("demo", SMALL)):
        done = CliRunner().invoke(app, words, catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.stdout


def rate_hz(train, start_ns, stop_ns):
    return np.diff(np.searchsorted(train, [start_ns, stop_ns]))[0] * S / (stop_ns - start_ns)


def learning_ratio(session):
    """The target's rate in the last third of the BMI block, over that in observation."""
    blocks, train = session.blocks, session.spikes[session.target]
    spans = dict(zip(blocks["kind"], np.c_[blocks["start_ns"], blocks["stop_ns"]], strict=True))
    start_ns, stop_ns = spans["bmi"]
    last_third_hz = rate_hz(train, stop_ns - (stop_ns - start_ns) // 3, stop_ns)
    return last_third_hz / rate_hz(train, *spans["observation"])
