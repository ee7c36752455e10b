"""The subject's monitor, and the black window that keeps the desktop off it."""

from PySide6.QtCore import Qt
from PySide6.QtGui import QGuiApplication, QScreen
from PySide6.QtWidgets import QWidget

from bmiloop.errors import InputError


def find_monitor(number: int | None) -> QScreen | None:
    """The monitor of this number, or else the second. None if there is only the operator's."""
    screens = QGuiApplication.screens()
    if number is None and len(screens) == 1:
        return None
    if (number or 2) > len(screens):
        names = ", ".join(f"{n + 1} ({screen.name()})" for n, screen in enumerate(screens))
        raise InputError(
            f"There is no screen {number}. The screens are: {names}. Connect the subject's "
            "monitor, or give another --screen. To clear a saved one: bmiloop rig --set screen=none"
        )
    return screens[(number or 2) - 1]


def leave_keys_to_others(window: QWidget) -> None:
    """A click on a window that the subject sees must not take the keyboard from the console."""
    window.setWindowFlag(Qt.WindowType.WindowDoesNotAcceptFocus)
    window.setAttribute(Qt.WidgetAttribute.WA_ShowWithoutActivating)


def fill(window: QWidget, screen: QScreen) -> None:
    """Show a window over the whole of a monitor, with no pointer."""
    window.setScreen(screen)
    window.setGeometry(screen.geometry())
    window.setCursor(Qt.CursorShape.BlankCursor)
    window.showFullScreen()


def show_backdrop(number: int | None) -> QWidget | None:
    """Make the subject's monitor black, for as long as the window is kept.

    With one monitor there is none, since it would bury the operator's windows.
    """
    screen = find_monitor(number)
    if screen is None or len(QGuiApplication.screens()) == 1:
        return None
    backdrop = QWidget(styleSheet="background: black", windowTitle="bmiloop: backdrop")
    backdrop.setAttribute(Qt.WidgetAttribute.WA_QuitOnClose, False)
    leave_keys_to_others(backdrop)
    fill(backdrop, screen)
    return backdrop
