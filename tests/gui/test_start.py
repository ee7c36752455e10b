from pathlib import Path
from types import SimpleNamespace

import pytest

from bmiloop.errors import InputError
from bmiloop.graph.client import open_client
from bmiloop.graph.plan import find_plan
from bmiloop.gui.cmp import read_cmp
from bmiloop.gui.memory import recall
from bmiloop.gui.start import StartDialog
from bmiloop.messages import Command
from support.cli import sql

CMP = "// a comment\nArray 1025-0302\n//col row bank elec label\n0\t1\tA\t2\te1\n9 8 c 32\n"


def test_the_dialog_checks_the_rig_starts_a_session_and_remembers(
    qtbot, table, tmp_path, monkeypatch
):
    monkeypatch.setenv("QT_QPA_PLATFORM", "offscreen")
    qtbot.addWidget(dialog := StartDialog())
    choices = {
        "subject": '"none" 7',
        "protocol": "bmi-only",
        "source": "nowhere",
        "folder": tmp_path,
    }
    for key, value in choices.items():
        dialog.fields[key].setCurrentText(str(value))
    dialog.start.click()
    qtbot.waitUntil(lambda: "no source nowhere" in dialog.report.toPlainText(), timeout=30_000)

    dialog.fields["source"].setCurrentText(str(table))
    dialog.start.click()
    qtbot.waitUntil(lambda: not dialog.attach.isHidden(), timeout=30_000)
    folder = Path(recall("last"))
    with open_client(find_plan(folder).endpoints) as client:

        def waiting():
            return bool(reply := client.ask()) and reply.status.state == "waiting"

        qtbot.waitUntil(waiting, timeout=60_000)
        client.ask(Command("stop"))
    qtbot.waitUntil(lambda: "Stopped by" in dialog.report.toPlainText(), timeout=30_000)
    subject = "SELECT json_extract(value, '$.subject') FROM meta WHERE key = 'protocol'"
    assert sql(folder, subject) == [('"none" 7',)]
    qtbot.addWidget(again := StartDialog())
    assert again.fields["source"].currentText() == str(table)


def test_only_the_rig_that_was_checked_is_started(qtbot, monkeypatch):
    launched = []

    def job(name, *words):
        launched.append((name, *(word for word in words if word.startswith("--reward"))))
        process = SimpleNamespace(poll=lambda: 0, returncode=0)
        dialog.fields["reward"].setCurrentText("serial://other")  # while the doctor is at work
        return SimpleNamespace(name=name, process=process, take_output=lambda: "ok")

    monkeypatch.setattr("bmiloop.gui.start._Job", job)
    qtbot.addWidget(dialog := StartDialog())
    dialog.start.click()
    other = "--reward=serial://other"
    assert launched == [("doctor", "--reward=none"), ("doctor", other), ("run", other)]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_map_file_places_channels_by_bank_and_pin(tmp_path, encoding):
    (path := tmp_path / "a.cmp").write_text(CMP, encoding, newline="\r\n")
    assert read_cmp(path) == {"ch2": (0, 1), "ch96": (9, 8)}


@pytest.mark.parametrize(("line", "words"), [("1 1 A 33", "line 6"), ("0 1 B 1", "twice")])
def test_a_bad_line_of_a_map_is_named(tmp_path, line, words):
    (path := tmp_path / "a.cmp").write_text(CMP + line)
    with pytest.raises(InputError, match=words):
        read_cmp(path)
