from types import SimpleNamespace
from unittest.mock import create_autospec

import pytest

from bmiloop.cli import run
from bmiloop.gui.memory import recall
from bmiloop.gui.start import StartDialog, _Job
from bmiloop.messages import Health
from bmiloop.protocol import load_protocol, parse_settings
from support.cli import bmiloop


def ended_job(name, status, output):
    process = SimpleNamespace(poll=lambda: status, returncode=status)
    return SimpleNamespace(name=name, process=process, take_output=lambda: output)


def test_the_dialog_checks_the_rig_starts_a_session_and_remembers(
    show, table, tmp_path, monkeypatch
):
    def job(*words):
        status = 2 if "--source=nowhere" in words else 0
        done = bmiloop(*words, status=status)
        return ended_job(words[0], status, done.stdout + done.stderr)

    def listen(wiring, *_):  # the real doctor would do so for three seconds
        return [Health("source", "ok", wiring.sources["source"].address)]

    monkeypatch.setattr("bmiloop.gui.start._Job", job)
    monkeypatch.setattr(run, "run_live", run_live := create_autospec(run.run_live))
    dialog = show(StartDialog())
    choices = {
        "subject": '"none" 7',
        "protocol": "bmi-only",
        "source": "nowhere",
        "folder": tmp_path,
    }
    for key, value in choices.items():
        dialog.fields[key].setCurrentText(str(value))
    dialog.start.click()
    assert "no source nowhere" in dialog.report.toPlainText()
    run_live.assert_not_called()

    monkeypatch.setattr("bmiloop.cli.doctor.examine", listen)
    dialog.fields["source"].setCurrentText(str(table))
    dialog.start.click()
    assert str(table) in "".join(dialog.report.toPlainText().split())
    name, settings, wiring, _, folder, *_ = run_live.call_args.args
    protocol = load_protocol(name, parse_settings(settings))
    assert (protocol.subject, protocol.wait_for_operator) == ('"none" 7', True)
    assert wiring.sources["source"].address == str(table)
    assert (folder.parent, str(folder)) == (tmp_path, recall("last"))
    assert show(StartDialog()).fields["source"].currentText() == str(table)


def test_only_the_rig_that_was_checked_is_started(show, monkeypatch):
    launched = []

    def job(name, *words):
        launched.append((name, *(word for word in words if word.startswith("--reward"))))
        dialog.fields["reward"].setCurrentText("serial://other")  # while the doctor is at work
        return ended_job(name, 0, "ok")

    monkeypatch.setattr("bmiloop.gui.start._Job", job)
    dialog = show(StartDialog())
    dialog.start.click()
    other = "--reward=serial://other"
    assert launched == [("doctor", "--reward=none"), ("doctor", other), ("run", other)]


@pytest.mark.parametrize(("status", "then"), [(0, "run"), (1, "doctor")])
def test_a_second_press_overrides_a_warning_but_not_a_problem(show, monkeypatch, status, then):
    launched = []

    def job(name, *words):
        launched.append(name)
        return ended_job(name, status, "WARNING")

    monkeypatch.setattr("bmiloop.gui.start._Job", job)
    dialog = show(StartDialog())
    dialog.start.click()
    assert launched == ["doctor"]
    dialog.start.click()
    assert launched == ["doctor", then]


def test_a_job_is_the_real_command():
    job = _Job("--version")
    assert job.process.wait() == 0
    assert job.take_output().startswith("bmiloop ")
