"""The logic around the engine, with no I/O: frames and the host's time in, frames and pulses out.

`graph/engine_node.py` is the thin loop that gives it sockets, devices and a clock.
"""
