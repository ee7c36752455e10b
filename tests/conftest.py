import os
from pathlib import Path

import pytest
from hypothesis import settings

from support.cli import Run, write_table

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The folder of public recordings and protocol examples, which a user's clone lacks."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "data").is_dir():
        reason = "the public recordings (../shared/data) are not beside this checkout"
        pytest.fail(reason) if os.environ.get("CI") else pytest.skip(reason)
    return folder


@pytest.fixture(autouse=True)
def private_home(tmp_path_factory, monkeypatch):
    """Keep subjects' histories out of the real user's folder."""
    monkeypatch.setenv("BMILOOP_HOME", str(tmp_path_factory.mktemp("home")))


@pytest.fixture
def start_run(tmp_path):
    """Starts live sessions, and ends whatever is left of them."""
    runs = []

    def start(*words, **options):
        runs.append(Run(tmp_path / f"live{len(runs)}", words, **options))
        runs[-1].wait_for_ticks()
        return runs[-1]

    yield start
    for run in runs:
        run.kill_all()


@pytest.fixture(scope="session")
def table(tmp_path_factory):
    """Two minutes of three units."""
    path = tmp_path_factory.mktemp("recordings") / "spikes.csv"
    return write_table(path, {"a": 20, "b": 8, "c": 40}, duration_s=120)
