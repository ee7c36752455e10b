import pytest
from matplotlib.figure import Figure


@pytest.fixture
def undrawn(monkeypatch):
    """Figures are built but not laid out, which takes most of a small report's time."""
    monkeypatch.setattr(Figure, "savefig", lambda self, path, **_: path.touch())
