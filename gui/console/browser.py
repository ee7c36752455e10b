"""The tabs at the side: the units, the array, the settings and the log."""

from contextlib import suppress
from pathlib import Path

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QFileDialog, QTabWidget

from bmiloop.engine.settings import format_set
from bmiloop.errors import InputError

from ..cmp import read_cmp
from ..memory import recall, remember
from ..model.feeds import Feed
from ..plot import Card
from ..theme import button
from .array_map import ArrayMap
from .log import LogPanel
from .picker import Picker
from .settings import SettingsPanel
from .steering import Steering
from .units import Units, UnitTable


class Browser(Card):
    """Only the tab that is shown is kept up to date."""

    def __init__(self, feed: Feed, steering: Steering) -> None:
        super().__init__()
        self._feed = feed
        self._steering = steering
        self._map_key = f"maps/{feed.protocol.subject or ''}"
        self.units = Units()
        self.table, self.map = UnitTable(self.units), ArrayMap(self.units)
        self.picker = Picker(feed, steering)
        self.settings = SettingsPanel(feed, self._change_setting)
        self.log = LogPanel(feed.record)
        self.tabs = QTabWidget(documentMode=True)
        self.tabs.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        pages = {"Units": self.table, "Array": self.map, "Settings": self.settings, "Log": self.log}
        for name, page in pages.items():
            self.tabs.addTab(page, name)
        self._load_map = button("Map file…")
        self._load_map.clicked.connect(self._ask_for_map)
        self.picker.options.addWidget(self._load_map)
        self.body.addWidget(self.tabs, stretch=1)
        self.body.addWidget(self.picker)
        self.map.picked.connect(self.table.choose)
        for signal in (
            self.table.picked,
            self.tabs.currentChanged,
            self.picker.only_eligible.toggled,
        ):
            signal.connect(self.refresh)
        # An array belongs to its animal, so a map that was chosen for it goes before the rig's.
        with suppress(InputError):
            path = recall(self._map_key) or (feed.meta.rig or {}).get("array_map") or ""
            self.map.places = read_cmp(Path(path))

    def refresh(self) -> None:
        """Bring the tab that is shown up to date."""
        page, steerable = self.tabs.currentWidget(), self._steering.is_possible
        self.picker.setVisible(page in (self.table, self.map))
        self._load_map.setVisible(page is self.map)
        self.picker.only_eligible.setVisible(page is self.table)
        if page is self.settings:
            self.settings.refresh(steerable)
        elif page is self.log:
            self.log.refresh()
        else:
            self._refresh_units(steerable)

    def load_map(self, path: str) -> None:
        """Lay the array out by this map file, and remember the file for this subject."""
        try:
            self.map.places = read_cmp(Path(path))
        except InputError as error:
            self._steering.say(str(error))
        else:
            remember(self._map_key, path)
            self.tabs.setCurrentWidget(self.map)

    def _refresh_units(self, steerable: bool) -> None:
        units = self.units
        units.refresh(self._feed)
        if not self.picker.only_eligible.isChecked():
            units.show_only(None)
        elif not self.table.underMouse():  # Rows must not move as one is being clicked.
            units.show_only(units.find_eligible(self._feed) | set(units.targets))
        self.map.chosen = self.table.chosen
        self.map.update()
        self.picker.refresh(self.table.chosen, steerable)

    def _change_setting(self, key: str, text: str, question: str) -> None:
        self._steering.send("set", format_set({key: text}), question)

    def _ask_for_map(self) -> None:
        dialog = QFileDialog(self, "The array's map", "", "Blackrock maps (*.cmp *.CMP);;All (*)")
        dialog.fileSelected.connect(self.load_map)
        dialog.show()  # not modal, so that pause stays within reach
