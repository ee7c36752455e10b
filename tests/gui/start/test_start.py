"""The start window, with its commands run in this process."""

from types import SimpleNamespace
from unittest.mock import create_autospec

import pytest
from PySide6.QtTest import QTest

from bmiloop.cli import run
from bmiloop.gui.memory import recall
from bmiloop.gui.start.jobs import Job
from bmiloop.gui.start.window import StartWindow
from bmiloop.messages import Health
from bmiloop.protocol import load_protocol, parse_settings
from bmiloop.rig.saved import load_rig
from bmiloop.rig.subjects import record_target, subject_names, used_electrodes
from support.cli import bmiloop


@pytest.fixture
def open_window(show, monkeypatch):
    """Give it a function from a command's words to its exit status and its output."""

    def open_window(command=None):
        def job(*words):
            status, output = command(*words)
            process = SimpleNamespace(poll=lambda: status, returncode=status)
            return SimpleNamespace(name=words[0], process=process, take_output=lambda: output)

        monkeypatch.setattr("bmiloop.gui.start.jobs.Job", job)
        return show(StartWindow())

    return open_window


def press(window, button):
    button.click()
    for _ in range(4):  # since the end of one job may start another
        window.poll()


def choose(tab, **texts):
    for key, text in texts.items():
        tab.fields[key].setCurrentText(str(text))


def test_it_asks_about_a_new_animal_checks_the_rig_starts_and_remembers(
    open_window, table, tmp_path, monkeypatch
):
    def command(*words):
        status = 2 if "--source=nowhere" in words else 0
        done = bmiloop(*words, status=status)
        return status, done.stdout + done.stderr

    def listen(wiring, *_):  # the real doctor would do so for three seconds
        return [Health("source", "ok", wiring.sources["source"].address)]

    monkeypatch.setattr(run, "run_live", run_live := create_autospec(run.run_live))
    monkeypatch.setattr("bmiloop.cli.closing_report.write_report", lambda _: None)
    monkeypatch.setattr("bmiloop.cli.backdrop.has_display", lambda: False)
    session = (window := open_window(command)).session
    choose(session, subject='"none" 7', protocol="bmi-only", folder=tmp_path)
    choose(window.rig, source="nowhere")
    press(window, session.start)
    assert ("no animal named" in session.report.toPlainText(), subject_names()) == (True, [])
    press(window, session.add_animal)
    press(window, session.start)
    assert "no source nowhere" in session.report.toPlainText()
    run_live.assert_not_called()

    monkeypatch.setattr("bmiloop.cli.doctor.examine", listen)
    choose(window.rig, source=table)
    session.values.fields["reward.pulse_ms"].setText("55")
    press(window, session.start)
    assert "Reward: 55 ms" in session.preview.toPlainText()
    name, settings, rig, _, folder, *_ = run_live.call_args.args
    protocol = load_protocol(name, parse_settings(settings))
    assert (protocol.subject, protocol.wait_for_operator) == ('"none" 7', True)
    assert (protocol.reward.pulse_ms, rig.wiring.sources["source"].address) == (55, str(table))
    assert (folder.parent, str(folder)) == (tmp_path, recall("last"))
    assert open_window().rig.fields["source"].currentText() == str(table)


def test_only_the_rig_that_was_checked_is_started(open_window):
    launched = []

    def command(name, *words):
        launched.append((name, *(word for word in words if word.startswith("--reward"))))
        choose(window.rig, reward="serial://other")  # while the doctor is at work
        return 0, "ok"

    window = open_window(command)
    press(window, window.session.start)
    other = "--reward=serial://other"
    assert launched == [("doctor", "--reward=none"), ("doctor", other), ("run", other)]


@pytest.mark.parametrize(("status", "then"), [(0, "run"), (1, "doctor")])
def test_a_second_press_overrides_a_warning_but_not_a_problem(open_window, status, then):
    launched = []
    window = open_window(lambda name, *_: launched.append(name) or (status, "WARNING"))
    press(window, window.session.start)
    assert launched == ["doctor"]
    press(window, window.session.start)
    assert launched == ["doctor", then]


def test_typed_values_are_saved_as_a_copy_and_do_not_follow_to_another_protocol(
    open_window, tmp_path
):
    session = (window := open_window()).session
    session.values.fields["blocks.bmi.duration_s"].setText("soon")
    window.poll()
    assert "duration_s (entry 3) is 'soon'" in session.preview.toPlainText()
    session.values.fields["blocks.bmi.duration_s"].setText("77")
    session.copy_to(tmp_path / "mine.toml")
    for name in ("min", tmp_path / "mine.toml"):
        choose(session, protocol=name)
        window.poll()
    assert "bmi, 1:17" in session.preview.toPlainText()
    assert (session.values.settings(), "iti_ms" in session.values.fields) == ({}, True)


def test_a_rig_is_saved_and_its_valve_calibrated_from_pulses_that_all_came(open_window):
    launched = []
    window = open_window(lambda *words: launched.append(words) or (int("--ms=80" in words), ""))
    choose(window.rig, source="lsl://a + lsl://b", reward="serial://x", screen="2: HDMI")
    window.rig.sensors["hand.grip_n.gain"].setText("0.5")
    window.rig.save.click()
    rig = load_rig(None)
    assert (rig.addresses.source, rig.screen, rig.hand.grip_n.gain) == (
        ("lsl://a", "lsl://b"),
        2,
        0.5,
    )

    valve = window.valve
    for _, give, weight in valve.rows[:2]:
        press(window, give)
        weight.setText("5")
    assert launched[0][:2] + launched[0][-4:] == (
        "valve",
        "pulses",
        "--reward=serial://x",
        "--ms=40",
        "--",
        "100",
    )
    valve.save.click()
    assert ("80 ms did not all come" in valve.answer.text(), load_rig(None).valve) == (True, None)
    valve.rows[1][2].clear()
    valve.n_pulses.setText("10")
    valve.save.click()
    assert "40 ms gives 0.05 ml" in valve.calibration.text()


def test_an_animal_s_record_is_shown_and_corrected(open_window, tmp_path):
    for electrode in ("ch1", "ch2"):
        record_target("<b>M</b>", electrode, f"{electrode}#1", tmp_path / "gone")
    (window := open_window()).setCurrentWidget(animals := window.animals)
    for kind, text in (("weight_g", "7400"), ("fluid_ml", "2,5"), ("daily_cap_ml", "90")):
        QTest.keyClicks(animals.fields[kind], f"{text}\r")
    assert animals.today.text() == "<b>M</b> has had 0 of its 90 ml today."
    assert animals.progress.curves["weight_g"].getData()[1].tolist() == [7400]
    animals.electrodes.release.click()
    assert used_electrodes("<b>M</b>") == ("ch1",)
    animals.sessions.review.click()
    assert "no longer in" in animals.answer.text()


def test_a_job_is_the_real_command():
    job = Job("--version")
    assert job.process.wait() == 0
    assert job.take_output().startswith("bmiloop ")
