"""A session's own copy of its templates."""

import shutil
from contextlib import closing

import pytest

from bmiloop.graph.custody import Custody
from bmiloop.graph.folder import lock_folder
from bmiloop.session.layout import Meta
from bmiloop.session.templates import with_kept_templates
from bmiloop.session.waveforms import append_waveforms, read_records
from bmiloop.session.writer import create_session, discard_if_empty
from support.bench import protocol
from support.cli import bmiloop, sets, sql, wait_until
from support.needs import skip_on_windows
from support.shapes import waveforms

LAYOUT = {"raw.channels": 4, "raw.rate_hz": 15_000}


@pytest.fixture
def original(tmp_path):
    (tmp_path / "mine.npz").write_bytes(b"templates")
    create_session(tmp_path / "S", Meta("run", {}, 0, "made up"), tmp_path / "mine.npz")
    return tmp_path / "mine.npz"


@pytest.mark.parametrize(
    "accident", [lambda path: path.unlink(), lambda path: path.write_text("x")]
)
def test_a_source_takes_the_copy_once_the_original_differs(original, tmp_path, accident):
    given = protocol(detect={"templates": str(original)})
    assert with_kept_templates(given, tmp_path / "S") == given
    accident(original)
    kept = with_kept_templates(given, tmp_path / "S").detect.templates
    assert kept == str(tmp_path / "S/templates.npz")


def test_a_session_that_never_began_leaves_no_copy(original, tmp_path):
    discard_if_empty(tmp_path / "S")
    assert list(tmp_path.iterdir()) == [original]


@skip_on_windows("Windows lets nobody delete a file that is open")
def test_a_rescue_takes_the_templates_and_the_waveforms_along(original, tmp_path):
    folder, meta = tmp_path / "S", Meta("run", {}, 0, "made up")
    with lock_folder(folder) as locked, closing(Custody(folder, locked, meta)) as custody:
        append_waveforms(folder, [waveforms([1])])
        custody.look_now()
        append_waveforms(folder, [waveforms([2])])
        shutil.rmtree(folder)
        custody.look_now()
        custody.rescue(stop_writing=lambda: None)
        assert (custody.path / "templates.npz").read_bytes() == b"templates"
        assert [batch.time_ns[0] for batch in read_records(custody.path)] == [1, 2]


@pytest.fixture
def locust(shared, tmp_path):
    """A trial of voltage, and the keys that sort it by the templates of another."""
    first, second = sorted((shared / "data/raw-locust-tetrode").glob("*.raw"))
    bmiloop("templates", first, "--out", tmp_path / "mine.npz", *sets(LAYOUT))
    return second, sets(LAYOUT | {"detect.templates": tmp_path / "mine.npz", "target": "ch0#1"})


@pytest.mark.long
def test_a_replay_keeps_them_and_its_own_replay_needs_no_original(locust, tmp_path):
    bmiloop("replay", locust[0], *locust[1], "--out", tmp_path / "S")
    made = (tmp_path / "mine.npz").read_bytes()
    (tmp_path / "mine.npz").unlink()
    bmiloop("replay", tmp_path / "S", "--out", tmp_path / "R")
    assert [(tmp_path / name / "templates.npz").read_bytes() for name in "SR"] == [made] * 2
    done = bmiloop("replay", locust[0], *locust[1], "--out", tmp_path / "N", status=2)
    assert "mine.npz" in done.stderr
    assert not (tmp_path / "N").exists()


@pytest.mark.long
@skip_on_windows("it needs SIGTERM")
def test_a_restarted_source_and_a_resumed_run_need_no_original(locust, start_run, tmp_path):
    run = start_run("bmi-only", "--source", locust[0], *locust[1])
    (tmp_path / "mine.npz").unlink()
    run.children()["source"].kill()
    wait_until(lambda: sql(run.folder, "SELECT count(*) FROM sources") > [(1,)])
    run.process.terminate()
    run.finish(status=143)
    run = start_run(folder=run.folder, resume=True)
    run.run_for(1)
    run.stop()
    assert sql(run.folder, "SELECT count(*) FROM sources") == [(3,)]
