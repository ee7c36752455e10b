"""A protocol's common values, as fields. What is typed there becomes `--set`."""

from collections.abc import Iterator

from PySide6.QtWidgets import QGridLayout, QLineEdit, QWidget

from bmiloop.protocol import Protocol
from bmiloop.protocol.changes import format_value, live_values
from bmiloop.protocol.keys import LIVE_KEYS

from ..theme import check_box, em, label
from .widgets import field

_OF_REWARDS = "reward.pulse_ms", "reward.volume_ml", "reward.max_count", "reward.max_volume_ml"
_OF_REACHES = "movement.radius_mm", "movement.target_hold_ms", "movement.min_grip_n"
_OF_BMI = "rule.hold_ms", "auto.rewards_per_min"
_MOST_BLOCKS = 6
_COLUMNS = 2


class CommonValues(QWidget):
    """An empty field leaves the protocol's own value, which is shown in it in grey."""

    def __init__(self) -> None:
        super().__init__()
        self._grid = QGridLayout(self)
        self._grid.setContentsMargins(0, 0, 0, 0)
        self._grid.setVerticalSpacing(em(0.25))
        self.fields: dict[str, QLineEdit] = {}
        self.keep_target = check_box("Keep the animal's last target")
        self._keeps_by_itself = False

    def settings(self) -> dict[str, str]:
        """What has been typed, by key."""
        typed = {key: each.text().strip() for key, each in self.fields.items()}
        if self.keep_target.isChecked() != self._keeps_by_itself:
            typed["keep_target"] = format_value(self.keep_target.isChecked())
        return {key: text for key, text in typed.items() if text}

    def offer(self, protocol: Protocol | None) -> None:
        """Make empty fields for this protocol, or none if it cannot be read."""
        while item := self._grid.takeAt(0):
            if widget := item.widget():
                widget.hide()
                if widget is not self.keep_target:
                    widget.deleteLater()
        self.fields = {}
        self._keeps_by_itself = bool(protocol and protocol.keep_target)
        self.keep_target.setChecked(self._keeps_by_itself)
        if protocol is None:
            return
        values = live_values(protocol) | protocol.model_dump(include={"target", "threshold_hz"})
        values["tone.on"] = protocol.tone.on
        for place, (key, title) in enumerate(_common_keys(protocol)):
            self.fields[key] = field(6.5, format_value(values[key]))
            line, column = divmod(place, _COLUMNS)
            self._grid.addWidget(label(title), line, 2 * column)
            self._grid.addWidget(self.fields[key], line, 2 * column + 1)
        if protocol.has_block("bmi") and len(protocol.named_units) < len(protocol.members):
            self._grid.addWidget(self.keep_target, len(self.fields), 0, 1, 2 * _COLUMNS)
            self.keep_target.show()


def _common_keys(protocol: Protocol) -> Iterator[tuple[str, str]]:
    keys = [*_OF_REWARDS, "iti_ms", "duration_s"]
    keys += _OF_REACHES if protocol.has_block("movement") else ()
    keys += _OF_BMI if protocol.has_block("bmi") else ()
    yield from ((key, LIVE_KEYS[key]) for key in keys)
    if protocol.has_block("bmi"):
        yield "threshold_hz", "Threshold (Hz, or auto)"
        if protocol.has_one_target:
            yield "target", "Target"
    if protocol.tone.on:
        yield "tone.on", "Tone (true or false)"
    for block in protocol.blocks[:_MOST_BLOCKS]:
        if "." not in block.label:  # which no key can name
            yield f"blocks.{block.label}.duration_s", f"Block {block.label[:14]} (s)"
