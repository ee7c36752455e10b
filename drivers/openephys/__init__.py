"""Spikes, waveforms and TTL events from the Open Ephys GUI, through its ZMQ Interface plugin."""

from .source import OpenEphysSource

__all__ = ["OpenEphysSource"]
