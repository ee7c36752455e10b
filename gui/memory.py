"""The choices that the windows remember."""

from PySide6.QtCore import QSettings

from bmiloop.rig.home import home


def recall(key: str, default: str = "") -> str:
    """The value last remembered under this key, in this run or an earlier one."""
    return str(_settings().value(key, default))


def remember(key: str, value: str) -> None:
    """Keep a value in the user's bmiloop folder."""
    _settings().setValue(key, value)


def _settings() -> QSettings:
    return QSettings(str(home() / "windows.ini"), QSettings.Format.IniFormat)
