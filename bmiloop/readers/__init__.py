"""Readers of recordings that other programs wrote.

`dispatch` picks the reader. Each reader decodes its format and hands the spikes to a `Collector`,
which holds them to the limits, checks them and makes the `Recording`.
"""

from bmiloop.readers.dispatch import read_recording
from bmiloop.readers.recording import Recording

__all__ = ["Recording", "read_recording"]
