"""The command line's own answers."""

import re
import shlex
import tomllib
from contextlib import closing
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from typer.main import get_command

from bmiloop.cli import main
from bmiloop.cli.commands import app
from bmiloop.cli.status_line import StatusLine, describe
from bmiloop.errors import BmiloopError
from bmiloop.extras import naming_extras
from bmiloop.graph.hub.status import StatusBoard
from bmiloop.messages import Connected, Gap, Health
from bmiloop.offline.runner import run_offline
from bmiloop.session.layout import Meta
from support.bench import Bench, new_unit, protocol, spikes
from support.cli import bmiloop, sets
from support.reference import MS, S


@pytest.fixture
def command(monkeypatch, capsys):
    monkeypatch.setenv("COLUMNS", "80")

    def call(*words):
        monkeypatch.setattr("sys.argv", ["bmiloop", *words])
        with pytest.raises(SystemExit) as leaving:
            main()
        return leaving.value.code, "".join(capsys.readouterr())

    return call


def test_the_help_explains_every_parameter_and_cuts_no_summary_short(command):
    status, text = command("-h")
    assert status == 0
    assert "...\n" not in text.partition("Commands:")[2]
    for name, each in get_command(app).commands.items():
        assert [(name, parameter.name) for parameter in each.params if not parameter.help] == []


@pytest.mark.parametrize(
    ("words", "way_out"),
    [("ctl S status --key k", "Give --key first"), ("resume S --key k", "--listen HOST:PORT")],
)
def test_a_misplaced_key_is_explained(command, words, way_out):
    status, text = command(*words.split())
    assert status == 2
    assert way_out in text


def test_ctrl_c_says_that_the_output_is_incomplete(command, monkeypatch):
    def interrupted(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("bmiloop.cli.files.export_path", interrupted)
    status, text = command("export", "S", "--csv", "tables")
    assert status == 130
    assert "incomplete" in text


@pytest.mark.parametrize(
    ("options", "way_out"),
    [
        ("--source cerebus", "Use it with: bmiloop run"),
        ("--source lsl://spikes", "Use it with: bmiloop run"),
        ("--set target=ch5", "Did you mean ch5#0 or ch5#1"),
    ],
)
def test_a_simulation_that_cannot_be_run_is_explained(command, tmp_path, options, way_out):
    status, text = command("simulate", "demo", "--out", str(tmp_path / "s"), *options.split())
    assert status == 2
    assert way_out in " ".join(text.split())


def test_ctrl_c_inside_a_kernel_is_an_interrupt_and_no_fault(monkeypatch):
    def interrupted(*_):
        raise SystemError("returned a result with an exception set") from KeyboardInterrupt()

    monkeypatch.setattr("bmiloop.cli.files.verify_session", interrupted)
    assert "Interrupted" in bmiloop("verify", "S", status=130).stderr


@pytest.mark.parametrize("library", ["PySide6", "h5py", "matplotlib.figure", "sounddevice"])
def test_a_missing_extra_is_installed_by_its_own_libraries_and_never_by_bmiloop_s_name(library):
    with pytest.raises(BmiloopError) as caught, naming_extras():
        raise ModuleNotFoundError(name=library)
    extra, words = re.search(r"\[(\w+)\].*pip install (.*)", str(caught.value)).groups()
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))
    wanted = project["project"]["optional-dependencies"][extra]
    assert set(map(Requirement, shlex.split(words))) == set(map(Requirement, wanted))
    assert "bmiloop" not in words


def test_a_protocol_is_shown_with_its_warnings_and_no_blank_first_line(tmp_path):
    (path := tmp_path / "bare.toml").write_text('iti_ms = 100\n[[blocks]]\nkind = "bmi"\n')
    done = bmiloop("protocols", path, "--set", "reward.min_interval_ms=2000")
    assert done.stdout.splitlines()[0].strip()
    assert "will go unpaid" in done.stderr


def test_one_trial_and_one_reward_are_counted_in_the_singular(table, tmp_path):
    keys = sets({"target": "c", "threshold_hz": 5, "duration_s": 1})
    text = bmiloop("replay", table, *keys, "--out", tmp_path / "S").stdout
    text += bmiloop("verify", tmp_path / "S").stdout
    assert re.search(r" 1 trial +1 reward\n.* and 1 reward\.", text, re.DOTALL)


@pytest.mark.parametrize(
    ("clears_ms", "gap_s", "words"),
    [
        (0, 7, "in a gap of 0:07"),
        (0, 0, "while the source's clock stood still"),
        (300, 0, "for under a second"),
        (2000, 0, "for 0:02"),
    ],
)
def test_the_summary_gives_no_alarm_as_lasting_no_time(tmp_path, clears_ms, gap_s, words):
    inputs = [Connected("source", "bench", "spikes"), new_unit("a"), spikes(0), spikes(S)]
    inputs += Health("cable", "alarm", "Out."), spikes(S + clears_ms * MS), Health("cable", "ok")
    inputs += [Gap("source", S, S + gap_s * S, "nothing came")] if gap_s else []
    meta = Meta("replay", protocol().model_dump(mode="json"), 0, "bench")
    run_offline(tmp_path / "S", meta, [*inputs, spikes(9 * S)])
    assert f"Alarm at 0:00, {words}: Out." in bmiloop("info", tmp_path / "S").stdout


def test_a_fault_is_called_one_and_the_status_says_that_the_gate_is_closed(capfd):
    bench, said = Bench(), []
    board = StatusBoard(bench.engine)
    troubles = [Health("valve", level, "Out.") for level in ("alarm", "fault")]
    with closing(StatusLine()) as line:
        for message in (spikes(S), *troubles, Health("valve", "ok")):
            for entry in (message, *bench.feed(message)):
                board.notice(entry)
            line.show(board.status())
            said.append(describe(board.status()))
    assert ["gate closed" in text for text in said] == [False, False, True, False]
    printed = [text for text in capfd.readouterr().out.splitlines() if text.endswith("Out.")]
    assert printed == ["ALARM: Out.", "FAULT, rewards are stopped: Out.", "Cleared: Out."]


def test_calibrate_warns_of_a_bmi_block_and_its_way_out_works(table, tmp_path, undrawn):
    (path := tmp_path / "p.toml").write_text(
        'target = "a"\n[[blocks]]\nkind = "rest"\nduration_s = 12\n'
        '[[blocks]]\nkind = "bmi"\nduration_s = 3\n'
    )
    bmiloop("replay", table, "--protocol", path, "--out", "S", cwd=tmp_path)
    warning = bmiloop("calibrate", "S", "--out", "c", cwd=tmp_path).stderr
    assert "All of S is taken as baseline, its BMI block bmi too" in warning
    bmiloop(*warning.rpartition("bmiloop ")[2].split(), cwd=tmp_path)
    done = bmiloop("calibrate", "DIR", "--set", "target=a", "--out", "d", cwd=tmp_path)
    assert not done.stderr and "over 0.2 minutes" in done.stdout
