import pytest

from support.cli import going_first


@pytest.fixture(autouse=True)
def keeping_real_time():
    """Drivers and their stand-ins run in this process, where other tests' sessions starve them."""
    with going_first():
        yield
