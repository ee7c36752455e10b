"""The command line's own answers."""

import pytest
from typer.main import get_command

from bmiloop.cli import main
from bmiloop.cli.commands import app
from support.cli import bmiloop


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
