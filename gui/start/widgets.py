"""What the start window's tabs share."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from PySide6.QtCore import Qt, QUrl
from PySide6.QtGui import QDesktopServices, QFontDatabase
from PySide6.QtWidgets import (
    QComboBox,
    QFileDialog,
    QHBoxLayout,
    QLabel,
    QLineEdit,
    QPlainTextEdit,
    QPushButton,
)

from bmiloop.errors import BmiloopError

from ..theme import TEXT, WARNING, button, em, label, row, tint


def action(text: str, on_click: Callable[[], object]) -> QPushButton:
    """A button that does this."""
    made = button(text)
    made.clicked.connect(lambda: on_click())
    return made


def choice(items: Iterable[str], hint: str = "") -> QComboBox:
    """A field that offers these, and takes any other text too."""
    made = QComboBox(editable=True, insertPolicy=QComboBox.InsertPolicy.NoInsert)
    made.addItems(list(dict.fromkeys(items)))
    made.setCompleter(None)  # type: ignore[arg-type]  # or typing "M" could choose the animal "Max"
    made.setSizeAdjustPolicy(made.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    if editor := made.lineEdit():
        editor.setPlaceholderText(hint)
    return made


def field(width: float, hint: str = "", text: str = "") -> QLineEdit:
    """A field for one value, so many letters' heights wide."""
    made = QLineEdit(text, placeholderText=hint)
    made.setFixedWidth(em(width))
    return made


def with_browse(box: QComboBox, is_folder: bool = False) -> QHBoxLayout:
    """The field, with a button that fills it with a path."""

    def browse() -> None:
        ask = QFileDialog.getExistingDirectory if is_folder else _ask_for_file
        if path := ask(box):
            box.setCurrentText(path)

    return row(box, action("Browse…", browse), stretched=box)


def _ask_for_file(box: QComboBox) -> str:
    return QFileDialog.getOpenFileName(box)[0]


def printout(hint: str = "") -> QPlainTextEdit:
    """A box for what a command has printed."""
    made = QPlainTextEdit(readOnly=True, placeholderText=hint)
    made.setFocusPolicy(Qt.FocusPolicy.ClickFocus)
    font = QFontDatabase.systemFont(QFontDatabase.SystemFont.FixedFont)
    font.setPixelSize(em(0.95))
    made.setFont(font)
    return made


def sentence(text: str = "", colour: str = TEXT) -> QLabel:
    """A label that wraps."""
    made = label(text, colour=colour)
    made.setWordWrap(True)
    return made


def say(answer: QLabel, text: str, is_bad: bool = False) -> None:
    """Show how something went."""
    answer.setText(text.strip())
    tint(answer, WARNING if is_bad else TEXT)


@contextmanager
def telling_errors(answer: QLabel) -> Iterator[None]:
    """Show an error in this label, in place of raising it."""
    try:
        yield
    except (BmiloopError, OSError) as error:
        say(answer, str(error), is_bad=True)


def open_report(folder: Path) -> bool:
    """Show a session's report in the browser. Say whether that could be done."""
    path = folder / "report" / "report.html"
    return path.is_file() and QDesktopServices.openUrl(QUrl.fromLocalFile(path.resolve()))
