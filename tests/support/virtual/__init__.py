"""A whole live rig on virtual time: the real hub, supervision, recorder and sender, with no I/O.

`host.py` stands in for the operating system, `rig.py` for the processes' loops and the hardware,
`faults.py` draws what goes wrong from a seed, and `promises.py` checks what must hold regardless.
"""
