import os
from pathlib import Path
from uuid import uuid4

import pytest

from support.needs import require

# liblsl reads this at its first use in each process, so it is set before any test runs.
os.environ["LSLAPICFG"] = str(Path(__file__).with_name("lsl_api.cfg"))


@pytest.fixture(scope="session")
def pylsl():
    """The library, once it is sure to stay on loopback."""
    try:
        import pylsl
    except RuntimeError:
        require(False, "liblsl")
    # liblsl falls back to multicast on a bad file. The session id shows that it took ours.
    outlet = pylsl.StreamOutlet(pylsl.StreamInfo("confined", source_id="confined"))
    assert outlet.get_info().session_id() == "bmiloop-tests"
    return pylsl


@pytest.fixture
def name(pylsl):
    """A stream name that no other test has."""
    return f"test-{uuid4().hex[:8]}"
