"""The Rig tab: where each part is, and how the sensors are read."""

from pathlib import Path
from typing import Any

from PySide6.QtGui import QGuiApplication
from PySide6.QtWidgets import (
    QComboBox,
    QFormLayout,
    QGridLayout,
    QHBoxLayout,
    QLineEdit,
    QVBoxLayout,
    QWidget,
)

from bmiloop.errors import InputError
from bmiloop.messages import CHANNELS
from bmiloop.protocol.changes import format_value
from bmiloop.protocol.dotted import flatten
from bmiloop.rig.choice import ChosenRig, choose_rig, save_addresses
from bmiloop.rig.saved import DEFAULT_RIG, Rig, load_rig, rig_file, saved_rigs

from ..cmp import read_cmp
from ..memory import recall, remember
from ..theme import DIM, em, label, row
from .widgets import action, choice, field, say, sentence, telling_errors, with_browse

_SEVERAL = " + "  # between the addresses of several sources
_DEVICES = "none", "serial://PORT", "cerebus", "cerebus://gemini-nsp", "spikeglx", "lsl://NAME"
_SOURCES = (
    "sim",
    "cerebus://nsp",
    "cerebus://hub1",
    f"cerebus://hub1{_SEVERAL}cerebus://hub2",
    "cerebus://nplay",
    "lsl://NAME",
    "openephys://127.0.0.1:5556",
    "spikeglx://127.0.0.1:4142",
    "falcon://127.0.0.1:3335",
)
_ADDRESSES = {  # each with its title, and what is offered
    "source": ("Source", _SOURCES),
    "hand": ("Hand, if elsewhere", ("none", "mouse", "cerebus://gemini-nsp", "lsl://NAME")),
    "reward": ("Reward device", _DEVICES),
    "stimulator": ("Stimulator", ("none", "serial://PORT", "cerebus?output=2")),
    "sync": ("Sync pulses", ("none", "serial://PORT", "cerebus?output=3")),
    "publish": ("Markers to", ("none", "lsl://NAME")),
}
_SENSOR_COLUMNS = {"channel": "by its label", "gain": "1", "offset": "0"}  # with their defaults


class RigTab(QWidget):
    """A session uses the addresses as they stand here. Only Save keeps them for another day."""

    def __init__(self) -> None:
        super().__init__()
        self.answer = sentence()
        self.names = choice([recall("rig", DEFAULT_RIG), *saved_rigs()])
        self.fields: dict[str, QComboBox] = {}
        form = QFormLayout()
        form.addRow("Rig", self.names)
        for key, (title, offers) in _ADDRESSES.items():
            self.fields[key] = box = choice(offers)
            form.addRow(title, with_browse(box) if key == "source" else row(box, stretched=box))
        screens = [f"{n + 1}: {each.name()}" for n, each in enumerate(QGuiApplication.screens())]
        self.fields["screen"] = choice(["", *screens], "the second, or else a window")
        self.fields["array_map"] = choice([""], "a Blackrock .cmp file")
        form.addRow("Subject's screen", self.fields["screen"])
        form.addRow("Array's map", with_browse(self.fields["array_map"]))
        self.sensors: dict[str, QLineEdit] = {}
        columns = QHBoxLayout()
        columns.setSpacing(em(1))
        columns.addLayout(form, stretch=1)
        columns.addLayout(self._lay_out_sensors())
        self.save = action("Save the rig", self._save)
        page = QVBoxLayout(self)
        page.addLayout(columns)
        page.addStretch()
        page.addLayout(row(self.answer, self.save, stretched=self.answer))
        self.names.activated.connect(self._load)
        self._load()

    @property
    def name(self) -> str:
        return self.names.currentText().strip() or DEFAULT_RIG

    @property
    def screen_number(self) -> int | None:
        """The subject's monitor, if one is named."""
        number = self._text("screen").partition(":")[0]
        return int(number) if number.isdecimal() and int(number) else None

    def options(self, *keys: str) -> list[str]:
        """These addresses as a command's options, with the rig that has the rest."""
        addresses = self._addresses()
        options = [f"--source={source}" for source in addresses.pop("source")]
        return [f"--rig={self.name}", *options, *(f"--{key}={addresses[key]}" for key in keys)]

    def chosen(self) -> ChosenRig:
        """The rig as a command with all of `options` would have it."""
        return choose_rig(self.name, **self._addresses())

    def describe(self) -> str:
        """The addresses in use, with a line for each."""
        used = (key for key in _ADDRESSES if key == "reward" or self._text(key) not in ("", "none"))
        return "\n".join(f"{key}: {self._text(key) or 'none'}" for key in used)

    def _text(self, key: str) -> str:
        return self.fields[key].currentText().strip()

    def _addresses(self) -> dict[str, Any]:
        sources = [each.strip() for each in self._text("source").split(_SEVERAL) if each.strip()]
        return {key: self._text(key) or "none" for key in _ADDRESSES} | {"source": sources}

    def _lay_out_sensors(self) -> QGridLayout:
        grid = QGridLayout()
        grid.setSpacing(em(0.4))
        grid.addWidget(label("Sensors: value = offset + gain * reading", colour=DIM), 0, 0, 1, 4)
        keys = [f"{signal}.{name}" for signal, names in CHANNELS.items() for name in names]
        for column, (what, default) in enumerate(_SENSOR_COLUMNS.items(), start=1):
            grid.addWidget(label(what.capitalize()), 1, column)
            for line, key in enumerate(keys, start=2):
                self.sensors[f"{key}.{what}"] = made = field(7, default)
                grid.addWidget(made, line, column)
        for line, key in enumerate(keys, start=2):
            grid.addWidget(label(key.replace(".", " ")), line, 0)
        grid.setRowStretch(len(keys) + 2, 1)
        return grid

    def _load(self) -> None:
        rig = Rig()
        with telling_errors(self.answer):
            rig, is_saved = load_rig(self.name), rig_file(self.name).exists()
            remember("rig", self.name)
            say(self.answer, f"Saved in {rig_file(self.name)}" if is_saved else "Not saved yet.")
        values = rig.addresses.model_dump() | {"source": _SEVERAL.join(rig.addresses.source)}
        values |= {"screen": str(rig.screen or ""), "array_map": rig.array_map or ""}
        for key, box in self.fields.items():
            # Until a rig is saved, the addresses are those of the last session.
            box.setCurrentText(
                values[key] if rig.addresses.source else recall(key, box.itemText(0))
            )
        sensors = dict(flatten(rig.model_dump(exclude_defaults=True)))
        for key, each in self.sensors.items():
            each.setText(format_value(sensors[key]) if key in sensors else "")

    def _save(self) -> None:
        with telling_errors(self.answer):
            if array_map := self._text("array_map"):
                read_cmp(Path(array_map))
            if self._text("screen") and not self.screen_number:
                raise InputError("Give the subject's screen as a number, or leave it empty.")
            others = {key: each.text().strip() or None for key, each in self.sensors.items()}
            placed = {"screen": self.screen_number, "array_map": array_map or None}
            save_addresses(self.name, self._addresses(), others | placed, {})
            self._load()
