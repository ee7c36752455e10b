"""The rules of the loop, as a pure function of its inputs: no socket, file, clock or entropy.

`engine.py` is the way in. docs/contributing/architecture.md follows one tick through the other
modules.
"""
