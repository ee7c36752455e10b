"""How the animal is doing, and which parts of the rig are not the real thing."""

from PySide6.QtWidgets import QHBoxLayout, QWidget

from bmiloop.clock import format_duration
from bmiloop.graph.behaviour import describe_errors, since_reward_ns, time_left_ns
from bmiloop.outcomes import count_successes

from ..model.feeds import Feed
from ..theme import BACKGROUND, BLOCKS, DIM, em, label, tint


class Behaviour(QWidget):
    """A row of figures on the running block."""

    def __init__(self) -> None:
        super().__init__()
        row = QHBoxLayout(self)
        row.setContentsMargins(0, 0, 0, 0)
        row.setSpacing(em(0.5))
        self.values = {}
        for name, width in (
            ("Trials won", 11),
            ("Last reward", 6.5),
            ("Block ends in", 4.5),
            ("Session ends in", 4.5),
            ("Errors", 0),
        ):
            self.values[name] = value = label(size=1.1, bold=True)
            value.setMinimumWidth(em(width))
            row.addWidget(label(name, colour=DIM))
            row.addWidget(value, stretch=int(not width))
        self.stand_ins = label(bold=True)
        tint(self.stand_ins, BACKGROUND, BLOCKS["bmi"])
        row.addWidget(self.stand_ins)
        self.setFixedHeight(em(2))

    def refresh(self, feed: Feed) -> None:
        """Show the feed's present moment."""
        status = feed.status
        self.stand_ins.setText(" · ".join(status.stand_ins).upper() if status else "")
        self.stand_ins.setVisible(bool(self.stand_ins.text()))
        texts = [""] * len(self.values)
        if status:
            (n_won, n_trials), ago_ns = count_successes(status.outcomes), since_reward_ns(status)
            texts = [
                f"{n_won} of {n_trials} ({n_won / n_trials:.0%})" if n_trials else "",
                "" if ago_ns is None else f"{format_duration(ago_ns)} ago",
                *("" if ns is None else format_duration(ns) for ns in time_left_ns(status)),
                describe_errors(status),
            ]
        for value, text in zip(self.values.values(), texts, strict=True):
            value.setText(text or "-")
