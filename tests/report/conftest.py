import matplotlib
import pytest
from matplotlib.figure import Figure


@pytest.fixture
def undrawn(monkeypatch):
    """Figures are built but not drawn, which takes most of a small report's time."""
    monkeypatch.setattr(Figure, "savefig", lambda self, path, **_: path.touch())


@pytest.fixture(params=["unarranged", pytest.param("arranged", marks=pytest.mark.long)])
def drawn(request, monkeypatch):
    """Figures are really drawn. Arranging their panels doubles the time, so long tests do that."""
    if request.param == "unarranged":
        save = Figure.savefig

        def save_unarranged(figure, *arguments, **options):
            with matplotlib.rc_context({"figure.constrained_layout.use": False}):
                figure.set_layout_engine(None)
                save(figure, *arguments, **options)

        monkeypatch.setattr(Figure, "savefig", save_unarranged)
