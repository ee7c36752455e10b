"""The manual's commands and examples."""

import doctest
import importlib
import pkgutil
import re
import shlex
import sqlite3
import subprocess
import tomllib
from contextlib import closing
from pathlib import Path

import pytest
from typer.main import get_command

import bmiloop.analysis
from bmiloop.cli.commands import app
from bmiloop.protocol import Protocol
from support.cli import bmiloop as command
from support.cli import sets
from support.cortex import SMALL

ROOT = Path(__file__).parents[1]
PAGES = {path.name: path for path in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))}


def blocks(page, language):
    text = PAGES[page].read_text("utf-8")
    return [
        code
        for kind, code in re.findall(r"```(\w*)\n(.*?)```", text, re.DOTALL)
        if kind == language
    ]


def commands(page):
    lines = "\n".join(blocks(page, "sh") + blocks(page, "")).replace("\\\n", " ").split("\n")
    words = (
        shlex.split(line.rstrip("& "), comments=True)
        for line in lines
        if line.startswith("bmiloop ")
    )
    return [each[1:] for each in words]


@pytest.mark.parametrize("page", PAGES)
def test_every_command_parses_every_protocol_is_valid_and_every_link_leads_somewhere(page):
    for name, *words in commands(page):
        get_command(app).commands[name].make_context(name, words)
    for text in blocks(page, "toml"):
        if "project" not in (tables := tomllib.loads(text)):
            Protocol.model_validate({"name": page, "blocks": [{"kind": "bmi"}]} | tables)
    for target, anchor in re.findall(
        r"\]\((?!http)([^)#]*)#?([^)]*)\)", PAGES[page].read_text("utf-8")
    ):
        path = PAGES[page].parent / target if target else PAGES[page]
        assert path.exists(), target
        if anchor:
            titles = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles]


def test_the_first_session_can_be_followed(demo, tmp_path):
    first, *rest = commands("first-session.md")
    assert first == ["demo", "--headless", "--seed", "1", "--out", "S"]  # as the fixture ran it
    (tmp_path / "S").symlink_to(demo[0])
    (tmp_path / "mine.toml").write_text(blocks("first-session.md", "toml")[0])
    for words in rest:
        command(*words, *(sets(SMALL) if words[0] == "simulate" else ()), cwd=tmp_path)
    assert (tmp_path / "mine/session.sqlite").exists()


def test_the_python_and_sql_examples_run(demo, table, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "S").symlink_to(demo[0])
    (tmp_path / "spikes.csv").symlink_to(table)
    examples = [code for page in PAGES for code in blocks(page, "python") if "pylsl" not in code]
    for code in examples:
        exec(code, {})
    assert len(examples) >= 5
    with closing(sqlite3.connect("file:S/session.sqlite?immutable=1", uri=True)) as db:
        assert db.execute(blocks("sessions.md", "sql")[0]).fetchall()


def test_the_docstrings_examples_hold():
    found = pkgutil.walk_packages(bmiloop.analysis.__path__, "bmiloop.analysis.")
    results = [doctest.testmod(importlib.import_module(module.name)) for module in found]
    assert (
        sum(result.failed for result in results) == 0 < sum(result.attempted for result in results)
    )


@pytest.mark.long
@pytest.mark.timeout(900)
def test_the_readme_s_demo_runs_in_a_fresh_clone(tmp_path, monkeypatch):
    for name in ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"):
        monkeypatch.delenv(name, raising=False)
    subprocess.run(["git", "clone", "--quiet", ROOT, tmp_path / "clone"], check=True)
    first_line = blocks("README.md", "sh")[0].split("\n")[0]
    output = subprocess.check_output(
        shlex.split(first_line, comments=True), cwd=tmp_path / "clone", text=True
    )
    assert "no display" in output
    assert (tmp_path / "clone" / re.search(r"Report: (.*)", output)[1]).exists()
