"""Errors that the user reads: a sentence with the cause and the way out."""


class BmiloopError(Exception):
    """The base of all our errors. Raised as it is, it means that the input was not at fault."""

    exit_status = 1


class InputError(BmiloopError):
    """A file, option or command cannot be used as given."""

    exit_status = 2
