"""Voltage from a Neuropixels probe, and a digital output, through SpikeGLX's command server."""
