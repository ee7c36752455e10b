import matplotlib
import pytest
from matplotlib.figure import Figure

from bmiloop.analysis import state_space
from bmiloop.analysis.decoding import dropping
from bmiloop.report import analyses
from bmiloop.results.jobs import run_jobs_here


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


@pytest.fixture(autouse=True)
def quick_statistics(monkeypatch):
    """The two slowest statistics get less work, since their values are tested elsewhere."""
    monkeypatch.setattr(state_space, "MAX_ITERATIONS", 2)
    monkeypatch.setattr(dropping, "DRAWS", 5)


@pytest.fixture
def one_process(monkeypatch):
    monkeypatch.setattr(analyses, "run_jobs", lambda jobs, *_: run_jobs_here(jobs))
