"""The tone's samples, its errors, and once the real PortAudio."""

import sys
from contextlib import closing
from threading import Event
from types import SimpleNamespace

import numpy as np
import pytest

from bmiloop.drivers.tone import Synthesizer, Tone
from bmiloop.errors import BmiloopError, InputError
from bmiloop.geometry import DOWN, UP
from bmiloop.messages import Phase, Tick
from bmiloop.rig.source import Setup
from support.bench import protocol
from support.needs import require

RATE_HZ = 48_000


def tick(cursor, trial=1):
    return Tick(0, "bmi", trial, 0, 0, 25, cursor, 0)


def play(synthesizer, decision):
    """Give the next 200 ms of sound, in the pieces that a sound card would ask for."""
    synthesizer.follow(decision, now_s=0)
    return np.concatenate([synthesizer.render(480, now_s=0) for _ in range(20)])


def pitch_hz(sound):
    return np.abs(np.fft.rfft(sound[-RATE_HZ // 10 :])).argmax() * 10


def test_the_pitch_follows_the_cursor_without_a_click_and_stops_with_the_ticks():
    synthesizer = Synthesizer(protocol(), RATE_HZ)
    sounds = [play(synthesizer, tick(cursor)) for cursor in (0, 1 / 3, 1)]
    assert list(map(pitch_hz, sounds)) == [1000, 2000, 8000]
    assert np.abs(np.diff(np.concatenate(sounds[:2]))).max() < 0.2 * 2 * np.pi * 2001 / RATE_HZ
    assert np.abs(synthesizer.render(9600, now_s=0.29)[-100:]).max() > 0.19
    assert np.abs(synthesizer.render(9600, now_s=0.31)[-100:]).max() < 1e-6


@pytest.mark.parametrize(("trial", "feedback"), [(None, True), (1, False)])
def test_it_is_silent_between_trials_and_in_a_block_without_feedback(trial, feedback):
    rules = protocol(blocks=[{"kind": "bmi", "feedback": feedback}])
    assert not play(Synthesizer(rules, RATE_HZ), tick(0.5, trial)).any()


@pytest.mark.parametrize(("direction", "wanted_hz"), [(DOWN, 1000), (UP, 8000)])
def test_with_two_targets_each_is_one_end_of_the_range(direction, wanted_hz):
    synthesizer = Synthesizer(protocol(rule={"side": "both"}), RATE_HZ)
    synthesizer.follow(Phase(0, 1, "go", direction), now_s=0)
    assert pitch_hz(play(synthesizer, tick(1))) == wanted_hz


@pytest.mark.parametrize(
    ("system", "remedy"), [("linux", "apt install libportaudio2"), ("win32", "pip install")]
)
def test_a_missing_portaudio_is_named_with_its_install_command(
    tmp_path, monkeypatch, system, remedy
):
    monkeypatch.setattr("bmiloop.rig.sound.sys", SimpleNamespace(platform=system))
    (tmp_path / "sounddevice.py").write_text("raise OSError('PortAudio library not found')")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "sounddevice", raising=False)
    with pytest.raises(BmiloopError, match=f"needs PortAudio.*{remedy}"):
        Tone(Setup("tone", protocol()))


def test_a_sound_output_that_is_absent_or_too_slow_is_refused(monkeypatch):
    def absent(**_):
        raise LookupError("no device")

    library = SimpleNamespace(OutputStream=absent, PortAudioError=LookupError)
    monkeypatch.setitem(sys.modules, "sounddevice", library)
    with pytest.raises(BmiloopError, match=r"no sound output.*tone\.on=false"):
        Tone(Setup("tone", protocol()))
    closed = []
    stream = SimpleNamespace(samplerate=RATE_HZ, start=absent, close=lambda: closed.append(True))
    library.OutputStream = lambda **_: stream
    with pytest.raises(BmiloopError, match="no sound output"):  # It opens, and cannot start.
        Tone(Setup("tone", protocol()))
    stream.samplerate = 16_000
    with pytest.raises(InputError, match="ends at 8000 Hz"):
        Tone(Setup("tone", protocol()))
    assert closed == [True, True]


def test_portaudio_asks_for_the_samples(tmp_path, monkeypatch):
    (tmp_path / ".asoundrc").write_text("pcm.!default { type null }")  # in place of a sound card
    monkeypatch.setenv("HOME", str(tmp_path))
    try:
        import sounddevice
    except (ImportError, OSError):
        require(False, "PortAudio")
    require(sounddevice.default.device[1] >= 0, "a sound output")
    rendered, render = Event(), Synthesizer.render
    monkeypatch.setattr(Synthesizer, "render", lambda *a: (render(*a), rendered.set())[0])
    with closing(Tone(Setup("tone", protocol()))):
        assert rendered.wait(60)
