"""Voltage and TTL lines from the Open Ephys GUI, through its Falcon Output plugin.

`client` and `timeline` hold the logic. They take messages and the time, and return what to report.
`source` owns the socket and the clock.
"""
