"""The manual's commands and examples."""

import doctest
import importlib
import inspect
import re
import shlex
import shutil
import sqlite3
import subprocess
import tomllib
from contextlib import closing
from pathlib import Path

import pytest
from typer.main import get_command

from bmiloop.cli.commands import app
from bmiloop.protocol import Protocol
from support.cli import bmiloop as command
from support.cli import sets
from support.cortex import SMALL
from support.promises import public_names

ROOT = Path(__file__).parents[1]
PAGES = {
    path.relative_to(ROOT).as_posix(): path
    for path in (ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md")))
}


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


@pytest.mark.long
def test_the_first_session_can_be_followed(demo, tmp_path):
    first, *rest = commands("docs/first-session.md")
    assert first == ["demo", "--headless", "--seed", "1", "--out", "S"]  # as the fixture ran it
    shutil.copytree(demo[0], tmp_path / "S")
    (tmp_path / "mine.toml").write_text(blocks("docs/first-session.md", "toml")[0])
    for words in rest:
        command(*words, *(sets(SMALL) if words[0] == "simulate" else ()), cwd=tmp_path)
    assert (tmp_path / "mine/session.sqlite").exists()


def test_the_python_and_sql_examples_run(demo, table, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(demo[0], tmp_path / "S")
    shutil.copy(table, tmp_path / "spikes.csv")
    examples = [code for page in PAGES for code in blocks(page, "python") if "pylsl" not in code]
    for code in examples:
        exec(code, {})
    assert len(examples) >= 5
    with closing(sqlite3.connect("file:S/session.sqlite?immutable=1", uri=True)) as db:
        queries = [code for page in PAGES for code in blocks(page, "sql")]
        assert queries
        for query in queries:
            assert db.execute(query).fetchall(), query


def test_the_docstrings_examples_hold(demo, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(demo[0], tmp_path / "S")
    paths = [path for path in ROOT.glob("bmiloop/**/*.py") if ">>>" in path.read_text("utf-8")]
    names = (".".join(path.relative_to(ROOT).with_suffix("").parts) for path in paths)
    modules = (importlib.import_module(name.removesuffix(".__init__")) for name in names)
    results = list(map(doctest.testmod, modules))
    assert sum(result.failed for result in results) == 0 < sum(r.attempted for r in results)


def test_every_public_function_gives_its_parameters_and_an_example():
    """Ruff checks that a section of parameters is complete, but not that there is one."""
    functions = {name: each for name, each in public_names() if inspect.isfunction(each)}
    assert len(functions) > 50
    for name, function in functions.items():
        text = inspect.getdoc(function)
        assert ">>>" in text.partition("Examples\n---")[2], name
        assert "Parameters\n---" in text or not inspect.signature(function).parameters, name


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
