"""The console's window: its layout, and how often each part is drawn."""

from collections.abc import Callable
from time import monotonic

from PySide6.QtCore import Qt, QTimer
from PySide6.QtWidgets import QGridLayout, QHBoxLayout, QVBoxLayout, QWidget

from bmiloop.errors import BmiloopError
from bmiloop.messages import CommandName

from ..display.scene import Scene
from ..model.feeds import Feed, LiveFeed, SavedFeed
from ..theme import em
from .controls import Controls, Scrubber
from .header import Alarms, Header, Timeline
from .plot import Card
from .raster import Raster
from .side import Browser, HealthPanel
from .threshold import ThresholdPanel
from .trends import AroundReward, Learning, RewardRate

FRAME_MS = 30
_FRAMES_PER_ROUND = 20  # in which each of the slow parts is drawn once


class Console(QWidget):
    """The operator's window onto a running session or a saved one."""

    def __init__(self, feed: Feed) -> None:
        super().__init__()
        self.feed = feed
        who = feed.protocol.subject or "no subject"
        self.setWindowTitle(f"bmiloop: {who}, {feed.protocol.name}, {feed.folder}")
        self.setFocusPolicy(Qt.FocusPolicy.ClickFocus)
        self.header = Header()
        self.alarms = Alarms()
        self.timeline = Timeline(feed)
        self.controls = Controls(feed) if isinstance(feed, LiveFeed) else None
        self.scrubber = Scrubber(feed) if isinstance(feed, SavedFeed) else None
        self.raster = Raster(feed.protocol)
        self.threshold = ThresholdPanel(feed, lambda hz: self._send("threshold", hz))
        self.around = AroundReward()
        self.learning = Learning()
        self.rewards = RewardRate()
        self.mirror = Scene(feed.protocol.movement)
        self.browser = Browser(feed, self._pick_target, self._complain)
        self.health = HealthPanel()
        self._lay_out()
        self._frame = 0
        # The slow parts take turns, so that no frame pays for them all.
        self._slow_parts: list[Callable[[], None]] = [
            lambda: self.around.refresh(feed),
            lambda: self.learning.refresh(feed),
            lambda: self.rewards.refresh(feed),
            lambda: self.browser.refresh(feed, self.steerable and feed.protocol.has_one_target),
            lambda: self.health.refresh(feed),
            self.timeline.update,
        ]
        self.timer = QTimer(self, timerType=Qt.TimerType.PreciseTimer)
        self.timer.timeout.connect(lambda: self.refresh(monotonic()))
        self.timer.start(FRAME_MS)

    @property
    def steerable(self) -> bool:
        """Whether a command would reach an engine that can still obey it."""
        feed = self.feed
        if not isinstance(feed, LiveFeed) or feed.status is None or feed.record.finished:
            return False
        return feed.status.state in ("waiting", "running", "paused") and not feed.unanswered

    def show_on_screen(self) -> None:
        """Show the window, as large as the screen allows."""
        self.setGeometry(self.screen().availableGeometry())
        self.showMaximized()

    def refresh(self, now_s: float) -> None:
        """Take in what is new, and draw a frame. `now_s` is on the host's monotonic clock."""
        feed = self.feed
        try:
            feed.refresh(now_s)
            moved = self.scrubber.refresh() if self.scrubber else False
        except BmiloopError as error:  # a session that cannot be read can still be steered
            self._complain(str(error))
            moved = False
        self.header.refresh(feed)
        self.alarms.refresh(feed, now_s)
        if self.controls:
            self.controls.refresh(self.steerable, now_s)
        if feed.loading or (self.scrubber and not moved):
            return
        self._frame = (self._frame + 1) % _FRAMES_PER_ROUND
        self.raster.refresh(feed)
        self.threshold.refresh(self.steerable, thoroughly=moved or self._frame == 0)
        self.mirror.show_picture(feed.screen.picture(now_s))
        for n, draw in enumerate(self._slow_parts):
            if moved or self._frame == 3 * n + 1:
                draw()

    def _send(self, name: CommandName, argument: str) -> None:
        if isinstance(self.feed, LiveFeed):
            self.feed.send(name, argument)

    def _pick_target(self, name: str) -> None:
        record, status = self.feed.record, self.feed.status
        used = record.units[record.index_of[name]].electrode in record.used_electrodes
        if self.controls and (used or (status and status.target)):
            warning = "Its electrode was used before. " if used else ""
            self.controls.ask(f"{warning}Condition {name}?", lambda: self._send("target", name))
        else:
            self._send("target", name)

    def _complain(self, text: str) -> None:
        if self.controls:
            self.controls.say(text)
        else:
            self.setWindowTitle(text)

    def _lay_out(self) -> None:
        mirror = Card("What the subject sees")
        mirror.body.addWidget(self.mirror, stretch=1)
        side = QVBoxLayout()
        side.addWidget(mirror, stretch=3)
        side.addWidget(self.browser, stretch=5)
        side.addWidget(self.health)
        for card in (mirror, self.browser, self.health):
            card.setFixedWidth(em(25))

        plots = QGridLayout()
        plots.addWidget(self.raster, 0, 0, 1, 3)
        plots.addWidget(self.threshold, 1, 0, 1, 3)
        for n, trend in enumerate((self.around, self.learning, self.rewards)):
            plots.addWidget(trend, 2, n)
            plots.setColumnStretch(n, 1)
            plots.setRowStretch(n, 1)

        middle = QHBoxLayout()
        middle.addLayout(plots, stretch=1)
        middle.addLayout(side)
        page = QVBoxLayout(self)
        page.setContentsMargins(*[em(0.6)] * 4)
        page.setSpacing(em(0.4))
        page.addWidget(self.header)
        page.addWidget(self.alarms)
        page.addLayout(middle, stretch=1)
        page.addWidget(self.timeline)
        page.addWidget(self.controls or self.scrubber or QWidget())
