"""The supervisor's hold on a session's files. The test plays the recorder."""

import shutil
from contextlib import ExitStack, closing

import pytest

from bmiloop.graph.custody import Custody, RescueError, find_rescued
from bmiloop.graph.folder import FileWatch, FolderInUseError, lock_folder
from bmiloop.rig.home import home
from bmiloop.session.log import SessionLog
from bmiloop.session.writer import SessionWriter
from support.accidents import block_home, new_session, notes, read_notes
from support.needs import skip_on_windows

pytestmark = skip_on_windows("Windows lets nobody move or delete a file that is open")


@pytest.fixture
def stack():
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def custody(stack, tmp_path, monkeypatch):
    meta = new_session(folder := tmp_path / "S", monkeypatch)
    custody = Custody(folder, stack.enter_context(lock_folder(folder)), meta)
    custody.announce(tmp_path / "private")
    return stack.enter_context(closing(custody))


@pytest.fixture
def recorder(custody, stack):
    writer = stack.enter_context(closing(SessionWriter(custody.path)))
    writer.append(notes("ab"))
    return writer


def replace_database(folder):
    shutil.copy(folder / "session.sqlite", folder / "new").replace(folder / "session.sqlite")


ACCIDENTS = {
    "session.sqlite was moved away or deleted": shutil.rmtree,
    "session.sqlite was replaced": replace_database,
    "session.sqlite-wal was moved away or deleted": lambda s: (s / "session.sqlite-wal").unlink(),
    "session.sqlite-shm was moved away or deleted": lambda s: (s / "session.sqlite-shm").unlink(),
}


@pytest.mark.parametrize("loss", ACCIDENTS)
def test_a_session_is_rescued_whole_even_with_no_recorder(loss, custody, recorder, tmp_path):
    recorder.close()
    ACCIDENTS[loss](custody.path)
    left = sorted(tmp_path.glob("S/*"))
    custody.look_now()
    assert custody.loss == FileWatch(custody.folder).find_loss() == loss
    custody.rescue(stop_writing=lambda: None)
    assert (custody.path.parent, read_notes(custody.path)) == (home() / "rescued", "ab")
    assert f"because {loss}. All of it is in {custody.path}," in custody.notice
    assert custody.loss == custody.folder.find_loss() == ""
    assert set(tmp_path.glob("S/*")) <= set(left)
    with pytest.raises(FolderInUseError), lock_folder(custody.path):
        pass


def test_what_the_recorder_commits_during_the_rescue_is_kept_and_the_copy_is_found(
    custody, recorder, tmp_path
):
    server = shutil.copytree(custody.path, tmp_path / "server")
    shutil.rmtree(custody.path)
    custody.rescue(stop_writing=lambda: recorder.append(notes("c")))
    assert read_notes(custody.path) == "abc"
    for folder, found in ((server, custody.path), (custody.path, None)):
        with closing(SessionLog(folder)) as log:
            assert find_rescued(log) == found


def test_each_place_is_tried_and_a_failure_loses_nothing(custody, recorder, tmp_path):
    block_home()
    (temporary := tmp_path / "temporary").rmdir()
    temporary.touch()
    shutil.rmtree(custody.path)
    custody.look_now()
    with pytest.raises(RescueError, match=r"no copy could be made in .*rescued .*temporary"):
        custody.rescue(stop_writing=recorder.close)
    temporary.unlink()
    custody.rescue(stop_writing=recorder.close)
    assert (custody.path.parent, read_notes(custody.path)) == (temporary, "ab")
    assert "do not restart this computer" in custody.notice


def test_a_renamed_folder_is_followed_and_locked_and_its_old_name_is_left_alone(
    custody, recorder, stack, tmp_path
):
    renamed = custody.path.rename(tmp_path / "S2")
    shutil.copytree(renamed, copy := tmp_path / "S")
    recorder.append(notes("c"))
    custody.look_now()
    assert (custody.path, custody.loss) == (renamed, "")
    with pytest.raises(FolderInUseError), lock_folder(renamed):
        pass
    stack.enter_context(lock_folder(copy))
    stack.close()
    assert [path.name for path in renamed.iterdir()] == ["session.sqlite"]
    assert (read_notes(renamed), read_notes(copy)) == ("abc", "ab")


def test_a_database_that_is_written_over_in_place_is_noticed(custody):
    watch = FileWatch(custody.folder)
    assert watch.find_loss() == ""
    (custody.path / "session.sqlite").write_bytes(b"")
    assert watch.find_loss() == "another program has written over session.sqlite"
