"""One dark theme. Its hues are Okabe and Ito's, and no meaning rests on a hue alone."""

import pyqtgraph as pg
from PySide6.QtCore import Qt
from PySide6.QtGui import QColor, QFont, QPalette
from PySide6.QtWidgets import (
    QApplication,
    QCheckBox,
    QHBoxLayout,
    QLabel,
    QProxyStyle,
    QPushButton,
    QStyle,
    QStyleOption,
    QWidget,
)
from typing_extensions import override

BACKGROUND, PANEL, RAISED, LINE = "#101317", "#181c22", "#262c35", "#39414d"
TEXT, DIM = "#dde2e8", "#8d97a5"
TARGET, THRESHOLD, REWARD = "#E69F00", "#F4F7FA", "#56B4E9"
GOOD, WARNING, DANGER = "#009E73", "#F0E442", "#D55E00"
BLOCKS = {"movement": "#0072B2", "observation": "#009E73", "bmi": "#CC79A7", "rest": "#6b7480"}


class _Scaled(QProxyStyle):
    """A style whose check boxes, handles and margins grow with the font."""

    @override
    def pixelMetric(
        self,
        metric: QStyle.PixelMetric,
        option: QStyleOption | None = None,
        widget: QWidget | None = None,
    ) -> int:
        size = super().pixelMetric(metric, option, widget)
        return em(size / 12) if size > 2 else size


def apply_theme(application: QApplication) -> None:
    """Set the font and the colours. Call it before any widget is made."""
    application.setStyle(_Scaled("Fusion"))
    font = QFont(application.font())
    # Size the font by the screen's height, since not every desktop scales a large screen.
    font.setPixelSize(max(12, round(application.primaryScreen().size().height() / 74)))
    application.setFont(font)
    palette, role = QPalette(QColor(RAISED), QColor(BACKGROUND)), QPalette.ColorRole
    for roles, colour in (
        (
            (role.WindowText, role.Text, role.ButtonText, role.HighlightedText, role.ToolTipText),
            TEXT,
        ),
        ((role.Base, role.ToolTipBase), PANEL),
        ((role.Highlight,), BLOCKS["movement"]),
        ((role.PlaceholderText,), DIM),
    ):
        for each in roles:
            palette.setColor(each, QColor(colour))
    for each in (role.WindowText, role.Text, role.ButtonText):
        palette.setColor(QPalette.ColorGroup.Disabled, each, QColor("#5b6470"))
    application.setPalette(palette)
    application.setStyleSheet(
        f"QPushButton {{ padding: {em(0.45)}px {em(0.8)}px; }}"
        f"QLineEdit {{ background: {RAISED}; border: 1px solid {LINE}; padding: {em(0.15)}px; }}"
        f"QLineEdit:focus {{ border-color: {REWARD}; }}"
        "QAbstractSpinBox QLineEdit, QComboBox QLineEdit { background: none; border: none; }"
        f"QFrame#card {{ background: {PANEL}; }}"
    )
    pg.setConfigOptions(background=PANEL, foreground=DIM, imageAxisOrder="row-major")


def em(size: float) -> int:
    """So many font sizes, in pixels. All lengths are given so, to hold at any resolution."""
    return max(1, round(size * QApplication.font().pixelSize()))


def label(text: str = "", size: float = 1, colour: str = TEXT, bold: bool = False) -> QLabel:
    """A label that never takes its text for HTML, since names and notes come from outside."""
    made = QLabel()
    made.setTextFormat(Qt.TextFormat.PlainText)
    made.setText(text)
    font = made.font()
    font.setPixelSize(em(size))
    font.setBold(bold)
    made.setFont(font)
    tint(made, colour)
    return made


def tint(widget: QLabel, colour: str, behind: str = "transparent") -> None:
    """Colour a label. Restyling is slow, so nothing is done if the colours are the same."""
    padding = "" if behind == "transparent" else f"padding: {em(0.3)}px {em(0.7)}px;"
    style = f"color: {colour}; background: {behind}; {padding}"
    if style != widget.styleSheet():
        widget.setStyleSheet(style)


def button(text: str) -> QPushButton:
    """A button that never has the focus, so that no stray key can press it."""
    made = QPushButton(text)
    made.setFocusPolicy(Qt.FocusPolicy.NoFocus)
    return made


def check_box(text: str) -> QCheckBox:
    """A check box that never has the focus, and shows on a dark panel when it is empty."""
    made = QCheckBox(text)
    made.setFocusPolicy(Qt.FocusPolicy.NoFocus)
    palette = made.palette()
    palette.setColor(QPalette.ColorRole.Base, QColor(LINE))
    made.setPalette(palette)
    return made


def row(*widgets: QWidget | None, stretched: QWidget | None = None) -> QHBoxLayout:
    """These side by side. Spare room goes to the one that is `stretched`, or to a None."""
    made = QHBoxLayout()
    for widget in widgets:
        if widget is None:
            made.addStretch(1)
        else:
            made.addWidget(widget, stretch=int(widget is stretched))
    return made
