"""Under the units and the array: the unit that is selected, and the ways to make a target."""

from PySide6.QtWidgets import QPushButton, QVBoxLayout, QWidget

from bmiloop.engine.settings import format_set
from bmiloop.errors import BmiloopError
from bmiloop.protocol.conditions import RANDOM_TARGET
from bmiloop.protocol.settings import as_setting

from ..model.feeds import Feed
from ..theme import button, check_box, em, row
from .candidate import CandidatePanel
from .speaker import Speaker
from .steering import Steering

_SIDES = {1: "up", -1: "down"}


class Picker(QWidget):
    """It asks before it replaces a target, or takes an electrode that was used before."""

    def __init__(self, feed: Feed, steering: Steering) -> None:
        super().__init__()
        self._feed = feed
        self._steering = steering
        self._speaker = Speaker()
        self._unit: int | None = None
        self.candidate = CandidatePanel()
        self.only_eligible, self.listen = check_box("Eligible only"), check_box("Listen")
        self.listen.clicked.connect(self._switch_sound)
        self.draw = button("Draw at random")
        self.draw.clicked.connect(self._draw)
        self.make_target = button("")
        self.make_target.clicked.connect(self._make_target)
        self.sides: dict[int, QPushButton] = {}
        for sign, has_side in zip(_SIDES, feed.protocol.sides, strict=True):
            if has_side:
                self.sides[sign] = button("")
                self.sides[sign].clicked.connect(lambda _=False, sign=sign: self._move(sign))
        self.options = row(self.only_eligible, self.listen, None)
        column = QVBoxLayout(self)
        column.setContentsMargins(0, 0, 0, 0)
        column.setSpacing(em(0.2))
        column.addWidget(self.candidate)
        column.addLayout(self.options)
        column.addLayout(row(*(self.sides.values() or [self.make_target]), self.draw))

    def refresh(self, unit: int | None, steerable: bool) -> None:
        """Show the unit that has this index, if one is selected."""
        feed, self._unit = self._feed, unit
        self.candidate.setVisible(unit is not None)
        if unit is not None and self.isVisible():
            self.candidate.refresh(feed, unit)
        can_change = steerable and feed.protocol.is_summed
        self.draw.setEnabled(can_change)
        self.listen.setEnabled(self.listen.isChecked() or (steerable and unit is not None))
        name = self._name[:12].replace("&", "&&")
        self.make_target.setText(f"Condition {name}" if name else "Pick a unit")
        for sign, each in self.sides.items():
            is_member = feed.members.get(self._name) == sign
            each.setText("Take out" if is_member else f"Add {_SIDES[sign]}")
        for each in (self.make_target, *self.sides.values()):
            each.setEnabled(can_change and unit is not None)

    def play(self) -> None:
        """Call it on every frame, for the sound."""
        self._speaker.play(self._feed, self._unit)

    @property
    def _name(self) -> str:
        return "" if self._unit is None else self._feed.record.units[self._unit].name

    def _question(self, question: str) -> str:
        """The question, if one is needed before the selected unit is conditioned."""
        record = self._feed.record
        if record.units[self._unit or 0].electrode in record.used_electrodes:
            return f"Its electrode was used before. {question}"
        return question if self._feed.target else ""

    def _make_target(self) -> None:
        self._steering.send("target", self._name, self._question(f"Condition {self._name}?"))

    def _draw(self) -> None:
        question = f"Draw another in place of {self._feed.target}?" if self._feed.target else ""
        self._steering.send("target", RANDOM_TARGET, question)

    def _move(self, sign: int) -> None:
        members, name = self._feed.members, self._name
        old_sign = members.pop(name, None)
        question = f"Take {name} out of the ensemble?"
        if old_sign != sign:
            members[name] = sign
            question = self._question(f"Add {name} to the {_SIDES[sign]} units?")
        values = {
            f"ensemble.{side}": as_setting([unit for unit in members if members[unit] == each])
            for each, side in _SIDES.items()
            if each in (sign, old_sign)
        }
        self._steering.send("set", format_set(values), question)

    def _switch_sound(self, is_on: bool) -> None:
        self.listen.setChecked(False)
        self._speaker.close()
        if is_on and self._feed.protocol.tone.on:
            self._steering.ask("The subject's tone may use this speaker. Listen?", self._listen)
        elif is_on:
            self._listen()

    def _listen(self) -> None:
        try:
            self._speaker.open()
        except BmiloopError as error:
            self._steering.say(str(error))
        else:
            self.listen.setChecked(True)
