"""The operator's buttons. Questions are asked in line, so that pause is never out of reach."""

from collections.abc import Callable

from PySide6.QtCore import Qt
from PySide6.QtGui import QKeySequence, QShortcut
from PySide6.QtWidgets import QHBoxLayout, QLineEdit, QPushButton, QWidget

from bmiloop.engine.state import UNIT_ALARM

from ..model.feeds import LiveFeed
from ..theme import BACKGROUND, DIM, TEXT, WARNING, button, em, label, tint

_QUESTION_S = 10  # after which an unanswered question is withdrawn
_ANSWER_S = 20  # after which an answer would be taken for news


class Controls(QWidget):
    """The row of buttons under a running session, with their keys and the engine's answers."""

    def __init__(self, feed: LiveFeed) -> None:
        super().__init__()
        self._feed = feed
        self._row = QHBoxLayout(self)
        self._row.setContentsMargins(0, 0, 0, 0)
        self._on_yes: Callable[[], None] | None = None  # while a question is being asked
        self._now_s = self._asked_s = self._said_s = 0.0
        self.start = self._add("Start", "F5", lambda: feed.send("resume"))
        self.pause = self._add("Pause", "Space", lambda: feed.send("pause"))
        self.reward = self._add("Reward", "Ctrl+R", lambda: feed.send("reward"))
        self.acknowledge = self._add("Acknowledge", "Ctrl+K", self._ask_acknowledge)
        self.next = self._add("Next block", "Ctrl+B", self._ask_next)
        self.stop = self._add("Stop", "Ctrl+Q", self._ask_stop)
        self.note = QLineEdit(placeholderText="Note (Ctrl+N)", maxLength=2000)
        self.note.setFocusPolicy(Qt.FocusPolicy.ClickFocus)
        self.note.setFixedWidth(em(11))
        self.note.returnPressed.connect(self._send_note)
        self.answer = label(colour=DIM)
        self.answer.setMinimumWidth(1)
        self.answer.setWordWrap(True)
        self.answer.setFixedHeight(em(3))
        self._row.addWidget(self.note)
        self._row.addWidget(self.answer, stretch=1)
        self.yes = self._add("Yes", "Ctrl+Y", self._confirm)
        self.no = self._add("No", "Esc", self._back_out)
        self._on_key("Ctrl+N", self.note.setFocus)
        self._on_key("F6", self.pause.click)  # Space types a space while a note is being written
        self._withdraw()

    def refresh(self, steerable: bool, now_s: float) -> None:
        """Enable the buttons that make sense now, and show the latest answer."""
        feed = self._feed
        self._now_s = now_s
        if self._on_yes and now_s - self._asked_s > _QUESTION_S:
            self._withdraw()
        if now_s - self._said_s > _ANSWER_S and self.answer.text():
            self.say("")
        state = feed.status.state if feed.status else "starting"
        self.start.setText(f"{'Start' if state in ('waiting', 'starting') else 'Resume'} (F5)")
        self.start.setEnabled(steerable and state in ("waiting", "paused"))
        self.pause.setEnabled(steerable and state == "running")
        self.acknowledge.setEnabled(steerable and bool(self._unseen_parts()))
        self.next.setEnabled(steerable and state != "waiting")
        is_last = feed.block and not feed.next_block
        self.next.setText(f"{'End session' if is_last else 'Next block'} (Ctrl+B)")
        for control in (self.reward, self.stop, self.note):
            control.setEnabled(steerable)
        if feed.answers:
            self.say(feed.answers[-1].text, bad=feed.answers[-1].outcome != "done")
        feed.answers.clear()

    def say(self, text: str, bad: bool = True) -> None:
        """Show a message beside the buttons, unless a question stands there."""
        if not self._on_yes:  # a yes must answer the question that is shown
            self._said_s = self._now_s
            self.answer.setText(text)
            tint(self.answer, WARNING if bad else TEXT)

    def ask(self, question: str, on_yes: Callable[[], None]) -> None:
        """Show a question with Yes and No, for a few seconds."""
        self._on_yes = on_yes
        self.answer.setText(question)
        tint(self.answer, BACKGROUND, WARNING)
        self.note.setVisible(self.note.hasFocus())  # to make room for the question
        self.yes.show()
        self.no.show()
        self._asked_s = self._now_s

    def _ask_acknowledge(self) -> None:
        asked = self._unseen_parts()

        def acknowledge() -> None:
            # A yes must not cover an alarm that has come since the question.
            if self._unseen_parts() <= asked:
                self._feed.send("acknowledge")
            else:
                self.say("There is a new alarm, so nothing was acknowledged.")

        if any(part.startswith(UNIT_ALARM) for part in asked):
            self.ask("Take the suspect unit for a neuron, and let it earn?", acknowledge)
        else:
            acknowledge()

    def _unseen_parts(self) -> set[str]:
        alarms = self._feed.status.alarms if self._feed.status else []
        return {alarm.part for alarm in alarms if not alarm.acknowledged}

    def _ask_next(self) -> None:
        asked = self._block_label()

        def end_block() -> None:
            # If it has ended by itself meanwhile, a yes must not skip the one after it.
            if self._block_label() == asked:
                self._feed.send("next")

        if self._feed.next_block is None:
            self.ask(f"Block {asked} is the last. End it, and the session with it?", end_block)
        else:
            self.ask(f"End block {asked} now?", end_block)

    def _block_label(self) -> str | None:
        return self._feed.tick.block if self._feed.tick else None

    def _ask_stop(self) -> None:
        self.ask("Stop the session for good?", lambda: self._feed.send("stop"))

    def _confirm(self) -> None:
        if action := self._on_yes:
            self._withdraw()
            action()

    def _back_out(self) -> None:
        self._withdraw()
        self.window().setFocus()  # out of any field, so that Space pauses again

    def _withdraw(self) -> None:
        self._on_yes = None
        self.yes.hide()
        self.no.hide()
        self.note.show()
        self.say("")

    def _send_note(self) -> None:
        if self.note.text().strip():
            self._feed.send("note", self.note.text())
        self.note.clear()
        self.note.clearFocus()

    def _add(self, text: str, key: str, action: Callable[[], None]) -> QPushButton:
        made = button(f"{text} ({key})")
        made.clicked.connect(action)
        self._on_key(key, made.click)
        self._row.addWidget(made)
        return made

    def _on_key(self, key: str, action: Callable[[], None]) -> None:
        shortcut = QShortcut(QKeySequence(key), self, autoRepeat=False)  # a held key acts once
        shortcut.activated.connect(action)
