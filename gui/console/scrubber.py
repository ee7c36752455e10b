"""The slider under a saved session."""

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QHBoxLayout, QSlider, QWidget

from bmiloop.clock import format_duration

from ..model.feeds import SavedFeed
from ..theme import label


class Scrubber(QWidget):
    """The slider that chooses which tick of a saved session is shown."""

    def __init__(self, feed: SavedFeed) -> None:
        super().__init__()
        self._feed = feed
        self.slider = QSlider(Qt.Orientation.Horizontal)
        self.slider.setSingleStep(10)
        self.slider.setPageStep(100)
        self._time = label()
        self._shown: tuple[int, bool] | None = None  # the position, and whether it had a status
        row = QHBoxLayout(self)
        row.addWidget(self.slider, stretch=1)
        row.addWidget(self._time)

    def refresh(self) -> bool:
        """Seek to the slider's tick, and say whether there is anything new to draw.

        Seeking here, once a frame, keeps a quick drag from piling up work.
        """
        feed, record = self._feed, self._feed.record
        if feed.loading:
            return False
        if self._shown is None:
            self.slider.setMaximum(max(len(record.tick_ns) - 1, 0))
            self.slider.setValue(self.slider.maximum())
            self.slider.setFocus()
        position = self.slider.value()
        wanted = position, position < len(feed.statuses)
        if wanted == self._shown:
            return False
        self._shown = wanted
        feed.seek(position)
        times = (max(time_ns - record.origin_ns, 0) for time_ns in (feed.now_ns, record.now_ns))
        self._time.setText(" of ".join(map(format_duration, times)))
        return True
