"""The rules of the loop, as a pure function of its inputs: no socket, file, clock or entropy."""
