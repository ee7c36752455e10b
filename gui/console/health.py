"""The rig's health at a glance."""

import shutil

import numpy as np
from PySide6.QtWidgets import QGridLayout

from bmiloop.clock import NS_PER_MS
from bmiloop.rig.diagnosis import LEAST_FREE_GB

from ..model.feeds import Feed, LiveFeed
from ..plot import Card
from ..theme import DANGER, DIM, TEXT, WARNING, em, label, tint


class HealthPanel(Card):
    """The rig at a glance: its source and recorder, what was lost or late, and the disk."""

    def __init__(self) -> None:
        super().__init__()
        grid = QGridLayout()
        grid.setVerticalSpacing(em(0.1))
        self.values = {}
        for n, name in enumerate(("Source", "Gaps", "Recorder", "Late spikes", "Disk", "Latency")):
            self.values[name] = label()
            grid.addWidget(label(name, colour=DIM), n // 2, n % 2 * 2)
            grid.addWidget(self.values[name], n // 2, n % 2 * 2 + 1)
        self.body.addLayout(grid)

    def refresh(self, feed: Feed) -> None:
        """Show the alarms of the present moment, and the counts of the whole session."""
        record = feed.record
        parts = [alarm.part for alarm in feed.status.alarms] if feed.status else []
        known = isinstance(feed, LiveFeed) and feed.status is not None and not feed.unanswered
        for name, kinds in (("Source", ("source", "hand")), ("Recorder", ("recorder",))):
            if any(part.startswith(kinds) for part in parts):
                self._show(name, "ALARM", DANGER)
            else:
                self._show(name, "ok" if known else "-", TEXT)
        for name, count in (("Gaps", len(record.gaps)), ("Late spikes", record.late_spikes)):
            self._show(name, str(count), WARNING if count else TEXT)
        self._show("Disk", "-", TEXT)
        if isinstance(feed, LiveFeed) and feed.is_local and feed.folder.exists():
            free_gb = shutil.disk_usage(feed.folder).free / 1e9
            if free_gb < LEAST_FREE_GB:
                self._show("Disk", f"{free_gb:.1f} GB", DANGER)
            else:
                self._show("Disk", f"{free_gb:.0f} GB", TEXT)
        median_ms = np.median(record.latencies_ns or [np.nan]) / NS_PER_MS
        self._show("Latency", f"{median_ms:.2f} ms" if record.latencies_ns else "-", TEXT)

    def _show(self, name: str, text: str, colour: str) -> None:
        self.values[name].setText(text)
        tint(self.values[name], colour)
