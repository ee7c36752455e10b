"""A report as it is gathered, and as it is saved: one HTML file, with its figures and tables."""

import base64
import json
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from html import escape
from importlib.metadata import version
from importlib.resources import files
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import quote

from matplotlib.figure import Figure

from bmiloop.report.style import letter_panels, write_figure
from bmiloop.results.numbers import Numbers, plain
from bmiloop.results.parts import Part, Skipped
from bmiloop.session.export import write_csv
from bmiloop.wording import plural

T = TypeVar("T")


_LIBRARIES = "bmiloop", "numpy", "scipy", "matplotlib"
_MOST_ROWS_SHOWN = 40


class Report:
    """A page that is built from top to bottom. All text is plain text, and is escaped here."""

    def __init__(self, folder: Path, title: str) -> None:
        self.folder = folder
        self.answer: list[str] = []  # the headline, then the sentences that support it
        self._title = title
        self._parts: list[str] = []

    def heading(self, title: str) -> None:
        """Begin a section."""
        self._parts.append(f"<h2>{escape(title)}</h2>")

    def section(self, part: Part[T], show: Callable[["Report", T], None]) -> None:
        """Add a part of an analysis: whatever it found, and why if it was not finished."""
        self.heading(part.title)
        if not isinstance(part.result, Skipped):
            show(self, part.result)
        if part.skipped:
            self._parts.append(f'<p class="skipped">Not done: {escape(part.skipped.reason)}</p>')

    def say(self, text: str) -> None:
        """Add a paragraph."""
        self._parts.append(f"<p>{escape(text)}</p>")

    def link(self, text: str, relative_path: str) -> None:
        """Add a link to another file below the report's folder."""
        self._parts.append(f'<p><a href="{escape(quote(relative_path))}">{escape(text)}</a></p>')

    def figure(self, name: str, figure: Figure, method: str) -> None:
        """Add a figure, with `method` as its caption, and save it as figures/NAME.svg too."""
        (path := self.folder / "figures" / f"{name}.svg").parent.mkdir(exist_ok=True)
        letter_panels(figure)
        write_figure(figure, path)
        data = base64.b64encode(path.read_bytes()).decode()
        self._parts.append(
            f'<figure><img alt="{escape(name)}" src="data:image/svg+xml;base64,{data}">'
            f"<figcaption>{escape(method)}</figcaption></figure>"
        )

    def table(
        self,
        name: str,
        columns: Sequence[str] | Mapping[str, str],
        rows: Iterable[Sequence[Any]],
        show: bool = True,
    ) -> None:
        """Save a table as tables/NAME.csv, and with `show` put its first rows on the page.

        `columns` may map each name in the file, which scripts read, to its heading in words.
        """
        (path := self.folder / "tables" / f"{name}.csv").parent.mkdir(exist_ok=True)
        cells = [plain(list(row)) for row in rows]
        write_csv(path, list(columns), cells)
        if show:
            headings = columns.values() if isinstance(columns, Mapping) else columns
            lines = [_row("th", headings), *(_row("td", row) for row in cells[:_MOST_ROWS_SHOWN])]
            self._parts.append(f"<table>{''.join(lines)}</table>")
        count = format_count(len(cells), "row")
        self._parts.append(f'<p class="file">{count} in tables/{escape(name)}.csv</p>')

    def save(self, numbers: Numbers, provenance: dict[str, Any]) -> None:
        """Write report.html and results.json.

        results.json is written last, and whole or not at all, because it marks the work as done.
        """
        headline, *support = self.answer
        provenance = provenance | {"versions": {name: version(name) for name in _LIBRARIES}}
        style = files(__package__).joinpath("report.css").read_text("utf-8")
        facts = "; ".join(f"{key} {value}" for key, value in _flat(provenance))
        (self.folder / "report.html").write_text(
            '<!DOCTYPE html><html lang="en"><meta charset="utf-8">'
            '<meta name="viewport" content="width=device-width">'
            f"<title>{escape(self._title)}</title><style>{style}</style>"
            f'<p class="title">{escape(self._title)}</p><h1>{escape(headline)}</h1>'
            + "".join(f'<p class="answer">{escape(text)}</p>' for text in support)
            + "\n".join(self._parts)
            + f"<footer>{escape(facts)}</footer></html>",
            "utf-8",
        )
        results = {"answer": self.answer, **numbers, "provenance": plain(provenance)}
        (draft := self.folder / "results.part").write_text(json.dumps(results, indent=1), "utf-8")
        draft.replace(self.folder / "results.json")


def format_count(n: int, noun: str) -> str:
    """Write a count with its noun, as in "1 row" and "1,200 rows"."""
    return f"{n:,} {plural(n, noun)}"


def format_p(p: float) -> str:
    """Write a p-value, as in "p = 0.031" and "p < 0.001"."""
    return "p < 0.001" if p < 0.001 else f"p = {p:.2g}"


def _row(tag: str, cells: Iterable[Any]) -> str:
    return "<tr>" + "".join(f"<{tag}>{escape(_cell(cell))}</{tag}>" for cell in cells) + "</tr>"


def _cell(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value:.3g}" if isinstance(value, float) else str(value)


def _flat(facts: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    for key, value in facts.items():
        if isinstance(value, dict):
            yield from _flat(value)
        elif value not in (None, (), []) and key != "fingerprint":
            yield key, value
