"""The column at the side: the units, the log, and the rig's health."""

import shutil
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np
from PySide6.QtCore import Qt
from PySide6.QtWidgets import (
    QFileDialog,
    QGridLayout,
    QHBoxLayout,
    QPlainTextEdit,
    QTabWidget,
)

from bmiloop.clock import NS_PER_MS, format_duration
from bmiloop.errors import InputError

from ..cmp import read_cmp
from ..memory import recall, remember
from ..model.feeds import Feed, LiveFeed
from ..theme import DANGER, DIM, TEXT, WARNING, button, em, label, tint
from .plot import Card
from .units import ArrayMap, Units, UnitTable

_LOW_DISK_GB = 2


class Browser(Card):
    """The tabs of units, array and log, and the button that makes a unit the target."""

    def __init__(
        self, feed: Feed, pick: Callable[[str], None], complain: Callable[[str], None]
    ) -> None:
        super().__init__()
        self._complain = complain
        self._map_key = f"maps/{feed.protocol.subject or ''}"
        self.units = Units()
        self.table, self.map = UnitTable(self.units), ArrayMap(self.units)
        self.log = QPlainTextEdit(readOnly=True, maximumBlockCount=2000)
        self.log.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self._n_logged = 0
        self.tabs = QTabWidget(documentMode=True)
        self.tabs.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        for name, page in (("Units", self.table), ("Array", self.map), ("Log", self.log)):
            self.tabs.addTab(page, name)
        self.make_target, load_map = button("Make target"), button("Map file…")
        self.make_target.clicked.connect(
            lambda: pick(self.units.units[self.table.chosen or 0].name)
        )
        load_map.clicked.connect(self._ask_for_map)
        self.map.picked.connect(self.table.choose)
        self.table.selectionModel().selectionChanged.connect(self._show_choice)
        # Sorting clears the selection without Qt sending selectionChanged.
        self.units.modelReset.connect(self._show_choice)
        buttons = QHBoxLayout()
        buttons.addWidget(self.make_target, stretch=1)
        buttons.addWidget(load_map)
        self.body.addWidget(self.tabs)
        self.body.addLayout(buttons)
        self._steerable = False
        with suppress(InputError):
            self.map.places = read_cmp(Path(recall(self._map_key)))

    def refresh(self, feed: Feed, steerable: bool) -> None:
        """Update the units' rates, and add the log's new lines."""
        self._steerable = steerable
        record = feed.record
        self.units.refresh(feed)
        self._show_choice()
        for time_ns, text in record.log[self._n_logged :][-2000:]:
            self.log.appendPlainText(
                f"{format_duration(max(time_ns - record.origin_ns, 0))}  {text}"
            )
        self._n_logged = len(record.log)

    def load_map(self, path: str) -> None:
        """Lay the array out by this map file, and remember the file for this subject."""
        try:
            self.map.places = read_cmp(Path(path))
        except InputError as error:
            self._complain(str(error))
        else:
            remember(self._map_key, path)
            self.tabs.setCurrentWidget(self.map)

    def _show_choice(self) -> None:
        self.map.chosen = chosen = self.table.chosen
        self.map.update()
        name = "" if chosen is None else self.units.units[chosen].name[:16].replace("&", "&&")
        self.make_target.setText(f"Make {name} the target" if name else "Pick a unit")
        self.make_target.setEnabled(self._steerable and bool(name))

    def _ask_for_map(self) -> None:
        dialog = QFileDialog(self, "The array's map", "", "Blackrock maps (*.cmp *.CMP);;All (*)")
        dialog.fileSelected.connect(self.load_map)
        dialog.show()  # not modal, so that pause stays within reach


class HealthPanel(Card):
    """The rig at a glance: its source and recorder, what was lost or late, and the disk."""

    def __init__(self) -> None:
        super().__init__("Health")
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
            if free_gb < _LOW_DISK_GB:
                self._show("Disk", f"{free_gb:.1f} GB", DANGER)
            else:
                self._show("Disk", f"{free_gb:.0f} GB", TEXT)
        median_ms = np.median(record.latencies_ns or [np.nan]) / NS_PER_MS
        self._show("Latency", f"{median_ms:.2f} ms" if record.latencies_ns else "-", TEXT)

    def _show(self, name: str, text: str, colour: str) -> None:
        self.values[name].setText(text)
        tint(self.values[name], colour)
