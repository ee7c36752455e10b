"""A lab's own driver in a live session."""

import pytest

from support.cli import earned_ns, install_plugin, manual_s_code, sets, wait_until

# In place of PortAudio: it asks for samples until they are audible, and then leaves a file.
SOUND_CARD = """
import pathlib, threading, time
import numpy as np

class OutputStream:
    samplerate = 48_000

    def __init__(self, callback, **_):
        self.callback, self.close = callback, lambda: None
        self.start = threading.Thread(target=self.play, daemon=True).start

    def play(self):
        samples = np.zeros((480, 1), np.float32)
        while not samples.any():
            time.sleep(0.01)
            self.callback(samples, 480)
        pathlib.Path(__file__).with_name("heard").touch()
"""


@pytest.mark.long
def test_the_manual_s_driver_earns_a_reward_and_sounds_the_tone(start_run, tmp_path):
    code = manual_s_code("rig/own-driver.md")
    env = install_plugin(tmp_path, code, "sources", "metronome = mylab:Metronome")
    (tmp_path / "sounddevice.py").write_text(SOUND_CARD)
    keys = sets({"target": "ch1#1", "threshold_hz": 10, "iti_ms": 200, "tone.on": True})
    run = start_run("bmi-only", "--source", "metronome://", *keys, env=env)
    assert wait_until(lambda: earned_ns(run.folder) and (tmp_path / "heard").exists(), 90)
    run.stop()


WAITS_FOR_A_DEAD_THREAD = """
import threading
from bmiloop.rig.source import Source

class Stuck(Source):
    def __init__(self, setup):
        threading.Thread(target=lambda: __import__("no_such_library"), name="helper").start()
        threading.Event().wait()

    def read(self):
        return []
"""


@pytest.mark.long
def test_a_helper_thread_that_dies_fails_the_start_with_its_cause(start_run, tmp_path):
    env = install_plugin(tmp_path, WAITS_FOR_A_DEAD_THREAD, "sources", "stuck = mylab:Stuck")
    run = start_run("bmi-only", "--source", "stuck://", env=env, wait=False)
    run.finish(status=1)
    assert "source failed in its thread 'helper'" in run.output
    assert "No module named 'no_such_library'" in run.output
