"""The computer's sound output, for the subject's tone and for listening to a unit."""

import sys
from collections.abc import Callable
from contextlib import ExitStack, closing
from typing import Any, Literal

from bmiloop.arrays import Float32s
from bmiloop.errors import BmiloopError
from bmiloop.extras import naming_extras

Render = Callable[[int], Float32s]  # gives so many samples. It is called on PortAudio's thread


class NoSoundOutputError(BmiloopError):
    """PortAudio works, and finds nothing to play on."""


def play_sound(begin: Callable[[float], Render], latency: Literal["low", "high"]) -> Any:
    """Start a sound of one channel, and give its stream, which the caller must close.

    `begin` is told the output's samples per second, and gives the function that makes the sound.
    """
    try:
        with naming_extras():
            import sounddevice
    except OSError:
        remedy = "On Debian or Ubuntu: sudo apt install libportaudio2"
        if sys.platform in ("win32", "darwin"):  # where it comes inside the package
            remedy = "Install it again: pip install --force-reinstall sounddevice"
        raise BmiloopError(f"Sound needs PortAudio. {remedy}") from None

    def fill(output: Float32s, n_samples: int, *_: object) -> None:
        output[:, 0] = render(n_samples)

    try:
        with ExitStack() as stack:
            stream = sounddevice.OutputStream(channels=1, latency=latency, callback=fill)
            stack.enter_context(closing(stream))
            render = begin(stream.samplerate)
            stream.start()
            stack.pop_all()
    except sounddevice.PortAudioError as error:
        raise NoSoundOutputError(f"There is no sound output ({error}).") from None
    return stream
