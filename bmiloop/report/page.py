"""A report as it is gathered, and as it is saved: one HTML file, with its figures and tables."""

import base64
import json
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from html import escape
from importlib.metadata import version
from importlib.resources import files
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np
from matplotlib.figure import Figure

from bmiloop.analysis import NotEnoughData
from bmiloop.session.export import write_csv

NO_ANSWER = "These data support no answer; see below for why."

_LIBRARIES = "bmiloop", "numpy", "scipy", "matplotlib"
_MOST_ROWS_SHOWN = 40


class Report:
    """An analysis fills in `results`, `answer` and its sections. All text is plain text."""

    def __init__(
        self, folder: Path, title: str, on_progress: Callable[[float], None] = lambda _: None
    ) -> None:
        self.folder = folder
        self.results: dict[str, Any] = {}
        self.answer: list[str] = []  # the headline, then the sentences that support it
        self.show_progress = on_progress  # takes the fraction of the analysis that is done
        self._title = title
        self._parts: list[str] = []

    @contextmanager
    def section(self, title: str) -> Iterator[None]:
        """If the data cannot support what is inside, the report says why and goes on."""
        self._parts.append(f"<h2>{escape(title)}</h2>")
        try:
            yield
        except NotEnoughData as reason:
            self._parts.append(f'<p class="skipped">Not done: {escape(str(reason))}</p>')
            self.results.setdefault("skipped", {})[title] = str(reason)

    def say(self, text: str) -> None:
        self._parts.append(f"<p>{escape(text)}</p>")

    def link(self, text: str, relative_path: str) -> None:
        self._parts.append(f'<p><a href="{escape(quote(relative_path))}">{escape(text)}</a></p>')

    def figure(self, name: str, figure: Figure, method: str) -> None:
        """`method` is one line. The figure is also saved as figures/NAME.svg."""
        (path := self.folder / "figures" / f"{name}.svg").parent.mkdir(exist_ok=True)
        figure.savefig(path, metadata={"Date": None})
        data = base64.b64encode(path.read_bytes()).decode()
        self._parts.append(
            f'<figure><img alt="{escape(name)}" src="data:image/svg+xml;base64,{data}">'
            f"<figcaption>{escape(method)}</figcaption></figure>"
        )

    def table(
        self, name: str, columns: Sequence[str], rows: Iterable[Sequence[Any]], show: bool = True
    ) -> None:
        """It is saved as tables/NAME.csv, and its first rows are shown."""
        (path := self.folder / "tables" / f"{name}.csv").parent.mkdir(exist_ok=True)
        plain = [_plain(list(row)) for row in rows]
        write_csv(path, columns, plain)
        if show:
            lines = [_row("th", columns), *(_row("td", row) for row in plain[:_MOST_ROWS_SHOWN])]
            self._parts.append(f"<table>{''.join(lines)}</table>")
        count = format_count(len(plain), "row")
        self._parts.append(f'<p class="file">{count} in tables/{escape(name)}.csv</p>')

    def save(self, provenance: dict[str, Any]) -> None:
        """results.json comes last, and whole or not at all: it marks the work as finished."""
        headline, *support = self.answer or [NO_ANSWER]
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
        results = _plain({"answer": self.answer, **self.results, "provenance": provenance})
        (draft := self.folder / "results.part").write_text(json.dumps(results, indent=1), "utf-8")
        draft.replace(self.folder / "results.json")


def format_count(n: float, noun: str) -> str:
    return f"{n:,} {noun}{'s' * (n != 1)}"


def format_p(p: float) -> str:
    return "p < 0.001" if p < 0.001 else f"p = {p:.2g}"


def _plain(value: Any) -> Any:
    """What JSON can hold: NumPy's types as Python's, named tuples as objects, NaN as null."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict) or hasattr(value, "_asdict"):
        items = value.items() if isinstance(value, dict) else value._asdict().items()
        return {str(key): _plain(item) for key, item in items}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _row(tag: str, cells: Iterable[Any]) -> str:
    texts = ("" if c is None else f"{c:.3g}" if isinstance(c, float) else str(c) for c in cells)
    return "<tr>" + "".join(f"<{tag}>{escape(text)}</{tag}>" for text in texts) + "</tr>"


def _flat(facts: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    for key, value in facts.items():
        if isinstance(value, dict):
            yield from _flat(value)
        elif value not in (None, (), []) and key != "fingerprint":
            yield key, value
