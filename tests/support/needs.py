"""For tests that need more than Python."""

import os

import pytest


def require(present, what):
    """Skip the test if this is lacking. CI installs all that tests need, so there it fails."""
    __tracebackhide__ = True
    if not present and os.environ.get("CI"):
        pytest.fail(f"CI lacks {what}")
    if not present:
        pytest.skip(f"needs {what}")
