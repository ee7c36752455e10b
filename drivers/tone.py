"""A tone whose pitch follows the cursor, on the computer's sound output."""

from time import monotonic

import numpy as np
from typing_extensions import override

from bmiloop.arrays import Float32s
from bmiloop.clock import NS_PER_S
from bmiloop.errors import BmiloopError, InputError
from bmiloop.geometry import DOWN
from bmiloop.messages import Decision, Phase, Tick
from bmiloop.protocol import Protocol
from bmiloop.rig.publisher import Publisher
from bmiloop.rig.sound import NoSoundOutputError, Render, play_sound
from bmiloop.rig.source import Setup

_GLIDE_S = 0.01  # of pitch and loudness, so that no change clicks
_STALE_STEPS = 3


class Synthesizer:
    """Makes the tone's samples. It is silent between trials, and when ticks stop coming."""

    def __init__(self, protocol: Protocol, samples_per_s: float) -> None:
        self._protocol = protocol
        self._samples_per_s = samples_per_s
        # Pitch, loudness, and until when. One tuple, since the sound's thread reads it whole.
        self._wanted = protocol.tone.low_hz, 0.0, 0.0
        self._pitch_hz = protocol.tone.low_hz
        self._loudness = 0.0
        self._angle = 0.0
        self._sign = 1

    def follow(self, decision: Decision, now_s: float) -> None:
        """Follow a decision. A tick sets the pitch and loudness for the next few steps."""
        protocol, tone = self._protocol, self._protocol.tone
        if isinstance(decision, Phase):
            self._sign = -1 if decision.direction == DOWN else 1
        elif isinstance(decision, Tick):
            place = decision.cursor
            if protocol.rule.side == "both":  # the targets are the two ends of the range
                place = (1 + self._sign * place) / 2
            pitch_hz = tone.low_hz * (tone.high_hz / tone.low_hz) ** place
            audible = decision.trial is not None and protocol.gives_feedback(decision.block)
            until_s = now_s + _STALE_STEPS * protocol.step_ns / NS_PER_S
            loudness = tone.volume if audible else 0.0
            self._wanted = min(pitch_hz, self._samples_per_s / 2), loudness, until_s

    def render(self, n_samples: int, now_s: float) -> Float32s:
        """Give the next samples, gliding towards the wanted pitch and loudness."""
        pitch_hz, loudness, until_s = self._wanted
        remaining = np.exp(-np.arange(1, n_samples + 1) / (_GLIDE_S * self._samples_per_s))
        pitches_hz = pitch_hz + (self._pitch_hz - pitch_hz) * remaining
        if now_s >= until_s:
            loudness = 0.0
        levels = loudness + (self._loudness - loudness) * remaining
        angles = self._angle + np.cumsum(2 * np.pi * pitches_hz / self._samples_per_s)
        self._pitch_hz = pitches_hz[-1]
        self._loudness = levels[-1]
        self._angle = angles[-1] % (2 * np.pi)
        return np.asarray(levels * np.sin(angles), np.float32)


class Tone(Publisher):
    """Plays a `Synthesizer` through PortAudio, whose own thread asks for the samples."""

    def __init__(self, setup: Setup) -> None:
        self._protocol = setup.protocol
        try:
            self._stream = play_sound(self._begin, latency="low")
        except NoSoundOutputError as error:
            raise BmiloopError(f"{error} Connect one, or use --set tone.on=false.") from None

    @override
    def publish(self, decision: Decision) -> None:
        self._synthesizer.follow(decision, monotonic())

    @override
    def close(self) -> None:
        self._stream.close()

    def _begin(self, samples_per_s: float) -> Render:
        tone, most_hz = self._protocol.tone, samples_per_s / 2
        if max(tone.low_hz, tone.high_hz) >= most_hz:
            raise InputError(f"The sound output ends at {most_hz:g} Hz. Lower tone.high_hz.")
        self._synthesizer = Synthesizer(self._protocol, samples_per_s)
        return lambda n_samples: self._synthesizer.render(n_samples, monotonic())
