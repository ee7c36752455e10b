"""The console's window: its layout, and how often each part is drawn."""

from collections.abc import Callable
from time import monotonic

from PySide6.QtCore import Qt, QTimer
from PySide6.QtWidgets import (
    QGridLayout,
    QHBoxLayout,
    QPushButton,
    QSizePolicy,
    QStackedWidget,
    QVBoxLayout,
    QWidget,
)

from bmiloop.errors import BmiloopError
from bmiloop.messages import CommandName

from ..display.scene import Scene
from ..model.feeds import Feed, LiveFeed, SavedFeed
from ..plot import Card
from ..theme import button, em, row
from .alarms import Alarms
from .behaviour import Behaviour
from .browser import Browser
from .controls import Controls
from .hand import HandPanel
from .header import Header
from .health import HealthPanel
from .raster import Raster
from .scrubber import Scrubber
from .steering import Steering
from .threshold import ThresholdPanel
from .timeline import Timeline
from .trends import AroundReward, Learning, RewardRate, Success
from .waveforms import WaveformPanel

FRAME_MS = 30
_FRAMES_PER_ROUND = 20  # in which each of the slow parts is drawn once
_FRAMES_PER_WAVEFORMS = 10


class Console(QWidget):
    """The operator's window onto a running session or a saved one."""

    def __init__(self, feed: Feed) -> None:
        super().__init__()
        self.feed = feed
        who = feed.protocol.subject or "no subject"
        self.setWindowTitle(f"bmiloop: {who}, {feed.protocol.name}, {feed.folder}")
        self.setFocusPolicy(Qt.FocusPolicy.ClickFocus)
        self.header = Header()
        self.behaviour = Behaviour()
        self.alarms = Alarms()
        self.timeline = Timeline(feed)
        self.controls = Controls(feed) if isinstance(feed, LiveFeed) else None
        self.scrubber = Scrubber(feed) if isinstance(feed, SavedFeed) else None
        self._steering = steering = Steering(feed, self.controls, self.setWindowTitle)
        self.block_buttons: dict[str, QPushButton] = {}
        if self.controls:
            self._add_block_buttons()
        self.raster = Raster(feed.protocol)
        self.threshold = ThresholdPanel(feed, lambda hz: steering.send("threshold", hz))
        self.hand = HandPanel()
        self.middle = QStackedWidget()  # holds one of those two
        self.around = AroundReward()
        self.learning = Learning()
        self.success = Success()
        self.rewards = RewardRate()
        self.waveforms = WaveformPanel()
        self.mirror = Scene(feed.protocol.movement)
        self.browser = Browser(feed, steering)
        self.health = HealthPanel()
        self._lay_out()
        self.browser.table.picked.connect(lambda _: self._draw_waveforms())
        self._frame = 0
        # The slow parts take turns, so that no frame pays for them all.
        self._slow_parts: list[Callable[[], None]] = [
            lambda: self.around.refresh(feed),
            lambda: self.learning.refresh(feed),
            lambda: self.success.refresh(feed),
            lambda: self.rewards.refresh(feed),
            self.browser.refresh,
            lambda: self.health.refresh(feed),
            self.timeline.update,
        ]
        self.timer = QTimer(self, timerType=Qt.TimerType.PreciseTimer)
        self.timer.timeout.connect(lambda: self.refresh(monotonic()))
        self.timer.start(FRAME_MS)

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
            self._steering.say(str(error))
            moved = False
        steerable = self._steering.is_possible
        self.header.refresh(feed)
        self.behaviour.refresh(feed)
        self.alarms.refresh(feed, now_s)
        if self.controls:
            self.controls.refresh(steerable, now_s)
        for each in self.block_buttons.values():
            each.setEnabled(steerable and feed.block is not None)
        if feed.loading or (self.scrubber and not moved):
            return
        self._frame = (self._frame + 1) % _FRAMES_PER_ROUND
        self.raster.refresh(feed)
        if self._show_panels_for_block():
            self.hand.refresh(feed)
        else:
            self.threshold.refresh(steerable, thoroughly=moved or self._frame == 0)
        self.mirror.show_picture(feed.screen.picture(now_s), feed.screen.task)
        self.browser.picker.play()
        for n, draw in enumerate(self._slow_parts):
            if moved or self._frame == 3 * n + 1:
                draw()
        if moved or self._frame % _FRAMES_PER_WAVEFORMS == 2:
            self._draw_waveforms()

    def _draw_waveforms(self) -> None:
        self.waveforms.refresh(self.feed, self.browser.table.chosen)

    def _show_panels_for_block(self) -> bool:
        """Show the panels that suit the block, or before the start the first block.

        Say whether they are those of the hand.
        """
        block = self.feed.block or self.feed.next_block
        has_bmi = self.feed.protocol.has_block("bmi")
        is_of_hand = not has_bmi or (block is not None and block.kind == "movement")
        self.middle.setCurrentWidget(self.hand if is_of_hand else self.threshold)
        self.success.setVisible(is_of_hand)
        self.around.setVisible(not is_of_hand)
        self.learning.setVisible(has_bmi)
        return is_of_hand

    def _go_to(self, label: str) -> None:
        if self._steering.is_possible:
            # Until the start, this only chooses the first block, which can be chosen again.
            running = self.feed.tick.block if self.feed.tick else None
            question = f"End block {running}, and go to {label}?" if running else ""
            self._steering.send("goto", label, question)

    def _add_block_buttons(self) -> None:
        commands: dict[str, tuple[CommandName, str]] = {
            "+1 min": ("extend", "60"),
            "+5 min": ("extend", "300"),
            "Repeat": ("repeat", ""),
        }
        for text, command in commands.items():
            self.block_buttons[text] = made = button(text)
            made.clicked.connect(lambda _=False, command=command: self._steering.send(*command))
        self.timeline.picked.connect(self._go_to)
        self.timeline.setCursor(Qt.CursorShape.PointingHandCursor)

    def _lay_out(self) -> None:
        mirror = Card("What the subject sees")
        mirror.body.addWidget(self.mirror, stretch=1)
        side = QVBoxLayout()
        side.addWidget(mirror, stretch=7)
        side.addWidget(self.browser, stretch=25)
        side.addWidget(self.health)
        # So that the tabs stay in place whatever they hold.
        for card in (mirror, self.browser):
            card.setSizePolicy(QSizePolicy.Policy.Fixed, QSizePolicy.Policy.Ignored)
        for card in (mirror, self.browser, self.health):
            card.setFixedWidth(em(26))

        # Alarms take their room from the raster, so that nothing moves under the pointer.
        top = QVBoxLayout(top_panel := QWidget())
        top.setContentsMargins(0, 0, 0, 0)
        top.addWidget(self.alarms)
        top.addWidget(self.raster, stretch=1)
        self.middle.addWidget(self.threshold)
        self.middle.addWidget(self.hand)
        plots = QGridLayout()
        for n, panel in enumerate((top_panel, self.middle)):
            panel.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
            plots.addWidget(panel, n, 0)
        trends = QHBoxLayout()
        for trend in (self.around, self.success, self.learning, self.rewards):
            trend.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
            trends.addWidget(trend, stretch=1)
        plots.addWidget(self.waveforms, 0, 1, 2, 1)
        plots.addLayout(trends, 2, 0, 1, 2)
        for n in range(3):
            plots.setRowStretch(n, 1)

        middle = QHBoxLayout()
        middle.addLayout(plots, stretch=1)
        middle.addLayout(side)
        page = QVBoxLayout(self)
        page.setContentsMargins(*[em(0.6)] * 4)
        page.setSpacing(em(0.4))
        page.addWidget(self.header)
        page.addWidget(self.behaviour)
        page.addLayout(middle, stretch=1)
        page.addLayout(row(self.timeline, *self.block_buttons.values(), stretched=self.timeline))
        page.addWidget(self.controls or self.scrubber or QWidget())
