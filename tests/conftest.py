import gc
import os
from functools import cache
from pathlib import Path
from tempfile import mkdtemp

import pytest
import typer.main
from filelock import FileLock
from hypothesis import settings

from support.cli import Emulator, Run, bmiloop, write_table
from support.cortex import run_small_demo
from support.needs import require

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")
pytest.register_assert_rewrite("support.virtual.promises")

# Live sessions ask to keep the computer awake. No test may reach the developer's own desktop.
os.environ["DBUS_SESSION_BUS_ADDRESS"] = f"unix:path={os.devnull}"
os.environ["DBUS_SYSTEM_BUS_ADDRESS"] = f"unix:path={os.devnull}"
os.environ["WAKEPY_FAKE_SUCCESS"] = "1"  # for Windows and macOS, which have no such bus

# Typer would build the whole command line anew for each of the many hundreds of commands.
typer.main.get_command = cache(typer.main.get_command)


def pytest_addoption(parser):
    parser.addoption("--fault-seed", type=int, help="run only this schedule of virtual faults")


def pytest_collection_finish():
    # Or each full collection walks every imported library, and stalls a test for half a second.
    gc.freeze()


@pytest.fixture(scope="session")
def shared():
    """The folder of public recordings and protocol examples, which a user's clone lacks."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    require((folder / "data").is_dir(), "the public recordings, in ../shared/data")
    return folder


@pytest.fixture(scope="session")
def homes(tmp_path_factory):
    return tmp_path_factory.mktemp("homes")


@pytest.fixture(autouse=True)
def private_home(homes, monkeypatch):
    """Keep subjects' histories out of the real user's folder."""
    # Not pytest's `mktemp`, which lists all the folders before it, for each of thousands of tests.
    monkeypatch.setenv("BMILOOP_HOME", mkdtemp(dir=homes))


@pytest.fixture
def start_run(tmp_path):
    """Starts live sessions, and ends whatever is left of them."""
    runs = []

    def start(*words, folder=None, wait=True, **options):
        runs.append(Run(folder or tmp_path / f"live{len(runs)}", words, **options))
        if wait:
            runs[-1].wait_for_ticks()
        return runs[-1]

    yield start
    for run in runs:
        run.kill_all()


@pytest.fixture
def start_emulator(tmp_path):
    emulators = []

    def start(*words):
        emulators.append(Emulator(tmp_path / f"emulator{len(emulators)}.out", words))
        emulators[-1].wait_until_serving()
        return emulators[-1]

    yield start
    for emulator in emulators:
        emulator.stop()


@pytest.fixture(scope="session")
def table(tmp_path_factory):
    """Two minutes of three units."""
    path = tmp_path_factory.mktemp("recordings") / "spikes.csv"
    return write_table(path, {"a": 20, "b": 8, "c": 40}, duration_s=120)


@pytest.fixture(scope="session")
def demo(tmp_path_factory):
    """The demo's session and what it printed, on a cortex too small to be sure of learning."""
    return made_once(tmp_path_factory, "demo", run_small_demo)


@pytest.fixture(scope="session")
def full_demo(tmp_path_factory):
    """The demo as users get it. It takes a minute, so it is for long tests."""
    return made_once(tmp_path_factory, "full-demo", lambda *words: bmiloop(*words).stdout)


def made_once(tmp_path_factory, name, run):
    """One demo for all of pytest's workers."""
    shared_by_workers = tmp_path_factory.getbasetemp()
    if "PYTEST_XDIST_WORKER" in os.environ:
        shared_by_workers = shared_by_workers.parent
    folder, output = shared_by_workers / name, shared_by_workers / f"{name}.out"
    with FileLock(shared_by_workers / f"{name}.lock"):
        if not output.exists():
            output.write_text(run("demo", "--headless", "--seed", "1", "--out", str(folder)))
    return folder, output.read_text()


@pytest.fixture
def undrawn(monkeypatch):
    """Figures are built but not drawn, which takes most of a small report's time."""
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda self, path, **_: path.touch())
