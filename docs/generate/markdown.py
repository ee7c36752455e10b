"""The pieces of Markdown that the generated pages share."""

import re
from collections.abc import Iterable, Sequence


class Undescribed(Exception):
    """Something that the manual must describe has no description in the code."""


def described(name: str, text: str | None) -> str:
    """The description of a key, a command or a Python name, which may not be empty."""
    if not (text and text.strip()):
        raise Undescribed(f"{name} has no description. Give it a docstring or a help text.")
    return text


def page(title: str, made_from: str, parts: Iterable[str]) -> str:
    """A whole page. It begins with a comment that tells an editor where to go."""
    notice = f"<!-- Do not edit: `make docs` writes this page from {made_from}. -->"
    return "\n\n".join([f"# {title}", notice, *filter(None, parts)]) + "\n"


def table(heads: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """A table, with each cell on one line."""
    lines = (heads, ["---"] * len(heads), *rows)
    return "\n".join(f"| {' | '.join(map(_cell, line))} |" for line in lines)


def _cell(text: str) -> str:
    return " ".join(text.split()).replace("|", r"\|")


def code_block(language: str, text: str) -> str:
    """A fenced block of code."""
    return f"```{language}\n{text}\n```"


def link_to_heading(text: str, heading: str) -> str:
    """A link to a heading of the same page."""
    anchor = re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-")
    return f"[{text}](#{anchor})"


def one_of(choices: Sequence[str]) -> str:
    """The choices as in "a, b or c"."""
    return " or ".join(filter(None, [", ".join(choices[:-1]), choices[-1]]))


def number(value: float) -> str:
    """A limit, with commas between its thousands."""
    return f"{value:,.12g}"
