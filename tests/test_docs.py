"""The manual: its links, its generated pages, and its commands and examples."""

import doctest
import importlib
import inspect
import re
import shlex
import shutil
import sqlite3
import subprocess
import sys
import tomllib
from contextlib import closing
from pathlib import Path

import matplotlib
import pytest
from typer import Typer
from typer.main import get_command

import generate
from bmiloop.cli.commands import app
from bmiloop.protocol import Protocol
from bmiloop.protocol.tables import DrawSettings
from generate.markdown import Undescribed
from support.cli import bmiloop as command
from support.cli import sets
from support.cortex import SMALL
from support.promises import public_names

ROOT = Path(__file__).parents[1]
PAGES = {
    path.relative_to(ROOT).as_posix(): path
    for path in (ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md")))
}
EXAMPLE = "docs/analysis/example.md"
DEMO = ["demo", "--headless", "--seed", "1", "--out", "S"]  # as the fixture `demo` runs it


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
def test_every_command_parses_and_every_protocol_is_valid(page):
    for words in commands(page):
        found = get_command(app)
        while hasattr(found, "commands"):  # twice for a command such as `valve flush`
            found = found.commands[words.pop(0)]
        found.make_context(found.name, words)
    for text in blocks(page, "toml"):
        if "project" not in (tables := tomllib.loads(text)):
            Protocol.model_validate({"name": page, "blocks": [{"kind": "bmi"}]} | tables)


def build_site(folder, settings):
    """Build the pages in `folder`/docs as `make docs` would, with some settings replaced."""
    config = folder / "mkdocs.yml"
    config.write_text(f"INHERIT: {(ROOT / 'mkdocs.yml').as_posix()}\n{settings}", "utf-8")
    words = sys.executable, "-m", "mkdocs", "build", "--config-file", config
    return subprocess.run(words, capture_output=True, text=True)


def test_every_link_leads_somewhere_and_the_site_fetches_nothing(tmp_path):
    shutil.copytree(ROOT / "docs", tmp_path / "docs")
    readme = PAGES["README.md"].read_text("utf-8").replace("](docs/", "](")
    (tmp_path / "docs/the-readme.md").write_text(readme, "utf-8")
    built = build_site(tmp_path, "not_in_nav: the-readme.md")
    assert built.returncode == 0, built.stderr
    html = (tmp_path / "build/site/index.html").read_text("utf-8")
    fetched = re.findall(r'<(?:script|link|img)[^>]* (?:src|href)="([^"]*)"', html)
    assert fetched and [url for url in fetched if "//" in url] == []


def test_a_broken_link_a_broken_anchor_and_an_unlisted_page_each_fail_the_build(tmp_path):
    (tmp_path / "docs").mkdir()
    (tmp_path / "docs/index.md").write_text("[A page](gone.md) and [a heading](#nowhere)")
    (tmp_path / "docs/unlisted.md").write_text("# Unlisted")
    built = build_site(tmp_path, "nav: [index.md]")
    assert built.returncode != 0
    assert "3 warnings in strict mode" in built.stdout + built.stderr


def test_every_page_that_the_source_names_exists():
    folders = "bmiloop", "drivers", "gui", "sim", "protocols", "benchmarks"
    kinds = "py", "toml", "sql", "ino"
    paths = [path for f in folders for kind in kinds for path in ROOT.glob(f"{f}/**/*.{kind}")]
    named = {
        (path.name, page)
        for path in (*paths, ROOT / "Makefile")
        for page in re.findall(r"docs/[\w/-]+\.md", path.read_text("utf-8"))
    }
    assert named and [(name, page) for name, page in named if page not in PAGES] == []


@pytest.mark.parametrize("page", generate.PAGES)
def test_a_generated_page_is_as_the_code_would_write_it(page):
    is_current = PAGES[f"docs/{page}"].read_text("utf-8") == generate.PAGES[page]()
    assert is_current, f"docs/{page} is out of date. Run make docs, and commit it."


def test_a_key_with_no_description_is_refused(monkeypatch):
    fields = DrawSettings.model_fields
    monkeypatch.setitem(fields, "new_hz", fields["min_hz"])
    with pytest.raises(Undescribed, match=r"draw\.new_hz"):
        generate.protocol_keys.render()


@pytest.mark.parametrize(
    ("text", "blamed"), [(None, "bmiloop has"), ("Try it.", "bmiloop --times")]
)
def test_a_command_or_an_option_with_no_description_is_refused(monkeypatch, text, blamed):
    bare = Typer(add_completion=False)
    bare.command("try", help=text)(lambda times=1: None)
    monkeypatch.setattr(generate.commands, "app", bare)
    with pytest.raises(Undescribed, match=blamed):
        generate.commands.render()


def test_the_wheel_in_the_instructions_is_of_this_version():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["version"]
    text = "".join(path.read_text("utf-8") for path in PAGES.values())
    assert set(re.findall(r"bmiloop-(.*?)-py3", text)) == {version}


@pytest.mark.long
def test_the_first_session_can_be_followed(demo, tmp_path):
    first, *rest = commands("docs/first-session.md")
    assert first == DEMO
    shutil.copytree(demo[0], tmp_path / "S")
    (tmp_path / "mine.toml").write_text(blocks("docs/first-session.md", "toml")[0])
    for words in rest:
        command(*words, *(sets(SMALL) if words[0] == "simulate" else ()), cwd=tmp_path)
    assert (tmp_path / "mine/session.sqlite").exists()


def test_the_python_and_sql_examples_run(demo, table, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(demo[0], tmp_path / "S")
    shutil.copy(table, tmp_path / "spikes.csv")
    pages = (page for page in PAGES if page != EXAMPLE)
    examples = [code for page in pages for code in blocks(page, "python") if "pylsl" not in code]
    for code in examples:
        exec(code, {})
    assert len(examples) >= 5
    with closing(sqlite3.connect("file:S/session.sqlite?immutable=1", uri=True)) as db:
        queries = [code for page in PAGES for code in blocks(page, "sql")]
        assert queries
        for query in queries:
            assert db.execute(query).fetchall(), query


def test_the_worked_example_draws_the_rates_that_the_analysis_finds(demo, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(demo[0], tmp_path / "S")
    assert commands(EXAMPLE) == [DEMO]
    matplotlib.use("agg")  # so that pyplot opens no window
    exec("\n".join(blocks(EXAMPLE, "python")), made := {})
    made["plt"].close(made["figure"])
    found, is_target = made["found"], made["is_target"]
    assert made["before_hz"][is_target] == pytest.approx([found["baseline_hz"]])
    assert made["after_hz"][is_target] == pytest.approx([found["last_third_hz"]])
    assert (tmp_path / "example.png").stat().st_size > 10_000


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
