"""The Settings tab: each key that can change, with the value that the engine has confirmed."""

from collections.abc import Callable, Iterator
from math import inf
from typing import Any

from PySide6.QtCore import QEvent, Qt
from PySide6.QtWidgets import QFormLayout, QLabel, QLineEdit, QScrollArea, QWidget
from typing_extensions import override

from bmiloop.protocol import Protocol
from bmiloop.protocol.changes import format_value, live_values
from bmiloop.protocol.keys import CAP_KEYS, LIVE_BLOCK_KEYS, LIVE_KEYS, SIZE_KEYS, THRESHOLD_KEY
from bmiloop.protocol.reward import NEED_CALIBRATION

from ..model.feeds import Feed
from ..theme import DIM, TARGET, TEXT, em, label, tint

_THIS_BLOCK = "block"  # stands for blocks.LABEL
_GROUPS = {  # each heading with its keys or tables, the most often changed first
    "Reward": SIZE_KEYS,
    "Caps": CAP_KEYS[:3],  # the fourth, on a pulse's length, comes under "More on rewards"
    "BMI trial": (THRESHOLD_KEY, "auto.rewards_per_min", "rule"),
    "Reach": ("movement",),
    "This block": (_THIS_BLOCK,),
    "Session": ("",),
    "Observation": ("observation",),
    "More on rewards": ("reward",),
    "Automatic threshold": ("auto",),
    "Random target": ("draw",),
    "Vetoes": ("veto",),
}


class _Field(QLineEdit):
    """Only Enter sends it. Left without that, it goes back to the value in force."""

    def __init__(self) -> None:
        super().__init__(maxLength=40, placeholderText="none")
        self.setFocusPolicy(Qt.FocusPolicy.ClickFocus)
        self.setFixedWidth(em(6.5))

    def follow(self, text: str) -> None:
        """Show this, unless the operator is typing."""
        if not self.hasFocus() and text != self.text():
            self.setText(text)

    @override
    def event(self, event: QEvent) -> bool:
        if event.type() == QEvent.Type.MouseButtonRelease and not self.isModified():
            self.selectAll()  # so that typing replaces the value, and does not add digits to it
        # Let the console's shortcuts through. Otherwise this field would swallow Space.
        return event.type() != QEvent.Type.ShortcutOverride and super().event(event)


class SettingsPanel(QScrollArea):
    """`change(key, text, question)` is called with a question if the operator must be asked."""

    def __init__(self, feed: Feed, change: Callable[[str, str, str], None]) -> None:
        super().__init__(widgetResizable=True)
        self._feed = feed
        self._change = change
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.setFrameShape(self.Shape.NoFrame)
        self.fields: dict[str, _Field] = {}
        self._titles: dict[str, QLabel] = {}
        form = QFormLayout(page := QWidget())
        form.setVerticalSpacing(em(0.2))
        form.addRow(label("Enter sets it. Changed ones are orange.", colour=DIM))
        rows = dict(_keys_that_matter(feed.first_protocol))
        for heading, names in _GROUPS.items():
            if keys := [k for name in names for k in rows if name in (k, k.rpartition(".")[0])]:
                form.addRow(label(heading, bold=True))
            for key in keys:
                self._titles[key], self.fields[key] = label(rows.pop(key)), _Field()
                self.fields[key].setToolTip(key)
                self.fields[key].returnPressed.connect(lambda key=key: self._enter(key))
                form.addRow(self._titles[key], self.fields[key])
        self.setWidget(page)

    def refresh(self, steerable: bool) -> None:
        """Show the values that are in force."""
        values, first = (self._values(p) for p in (self._feed.protocol, self._feed.first_protocol))
        for key, field in self.fields.items():
            field.follow("" if values.get(key) is None else format_value(values[key]))
            field.setEnabled(steerable and key in values)
            tint(self._titles[key], TEXT if values.get(key) == first.get(key) else TARGET)

    def _values(self, protocol: Protocol) -> dict[str, Any]:
        values, status = live_values(protocol), self._feed.status
        if status:
            values[THRESHOLD_KEY] = "auto" if status.automatic else status.threshold_hz
        if block := self._feed.block:
            own = {key: values[f"blocks.{block.label}.{key}"] for key in LIVE_BLOCK_KEYS}
            values |= {f"{_THIS_BLOCK}.{key}": value for key, value in own.items()}
        return values

    def _enter(self, key: str) -> None:
        field, block = self.fields[key], self._feed.block
        text, before = field.text().strip() or "none", self._values(self._feed.protocol).get(key)
        field.setModified(False)
        self.window().setFocus()
        question = ""
        if key in CAP_KEYS and before is not None and not _as_number(text) <= before:
            question = f"Raise {LIVE_KEYS[key].lower()} from {format_value(before)} to {text}?"
        if block and key.startswith(f"{_THIS_BLOCK}."):
            key = f"blocks.{block.label}{key.removeprefix(_THIS_BLOCK)}"
        self._change(key, text, question)


def _keys_that_matter(protocol: Protocol) -> Iterator[tuple[str, str]]:
    """Each with its title. Those that none of the protocol's blocks would use are left out."""
    kinds = {block.kind for block in protocol.blocks}
    for key, title in ({THRESHOLD_KEY: "Threshold (Hz, or auto)"} | LIVE_KEYS).items():
        table, _, name = key.rpartition(".")
        is_of_bmi = table in ("rule", "auto", "draw", "veto") or key == THRESHOLD_KEY
        is_of_another_kind = table in ("movement", "observation") and table not in kinds
        is_unused = (is_of_bmi and "bmi" not in kinds) or is_of_another_kind
        if not is_unused and (protocol.reward.calibration or name not in NEED_CALIBRATION):
            yield key, title
    is_degraded = any(block.contingency == "degraded" for block in protocol.blocks)
    for key, title in LIVE_BLOCK_KEYS.items():
        if is_degraded or key != "free_per_min":
            yield f"{_THIS_BLOCK}.{key}", title


def _as_number(text: str) -> float:
    """Whatever else was typed, such as "none", may lift a cap altogether."""
    try:
        return float(text)
    except ValueError:
        return inf
