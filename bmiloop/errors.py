"""Errors that the user reads: a sentence with the cause and the way out."""


class BmiloopError(Exception):
    """Something failed that was not the fault of the input."""

    exit_status = 1


class InputError(BmiloopError):
    """A file, option or command cannot be used as given."""

    exit_status = 2
