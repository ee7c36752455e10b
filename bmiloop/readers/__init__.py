"""Readers of recordings that other programs wrote.

`dispatch` picks the reader. Each reader hands its spikes to a `Collector`, which makes the
`Recording`.
"""

from bmiloop.readers.dispatch import read_recording
from bmiloop.readers.recording import Recording

__all__ = ["Recording", "read_recording"]
