"""The status of a running session, in one line that a blocked terminal cannot make us wait for."""

import os
import shutil
import sys
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from threading import Event, Thread
from time import monotonic

from bmiloop.clock import format_duration
from bmiloop.engine.state import Alarm
from bmiloop.graph.behaviour import describe_errors, since_reward_ns, time_left_ns
from bmiloop.graph.wire import Status
from bmiloop.messages import Level
from bmiloop.outcomes import count_successes

_LOG_EVERY_S = 5  # when the output is a file or a pipe


def describe(status: Status | None) -> str:
    """The status in one line, alarms first."""
    if status is None:
        return "starting"
    if status.tick is None:
        return " | ".join([*map(_describe_alarm, status.alarms), "starting"])
    tick = status.tick
    place = f"{tick.block} {format_duration(status.block_ns)}" if tick.block else ""
    volume = "" if status.volume_ml is None else f" ({status.volume_ml:.1f} ml)"
    manual = f", {status.manual_rewards} of them manual" if status.manual_rewards else ""
    stand_ins = f" [{', '.join(status.stand_ins)}]" if status.stand_ins else ""
    of_the_target = [
        f"target {status.target}: {tick.rate_hz:4.1f} Hz" if status.target else "no target yet",
        f"{'threshold' if status.side == 'above' else status.side} {status.threshold_hz:g} "
        f"Hz{' auto' if status.automatic else ''}",
    ]
    of_the_animal = [f"rewards {status.rewards}{volume}{manual}", *_describe_behaviour(status)]
    # A terminal cuts the line short, so what matters less goes last.
    figures = of_the_target + of_the_animal if status.target else of_the_animal + of_the_target
    gate = ", gate closed" if any(alarm.level == "fault" for alarm in status.alarms) else ""
    state = f"{status.state} {place}".strip() + gate + stand_ins
    return " | ".join([*map(_describe_alarm, status.alarms), state, *figures])


def _describe_behaviour(status: Status) -> Iterator[str]:
    n_won, n_trials = count_successes(status.outcomes)
    if n_trials:
        errors = describe_errors(status)
        yield f"won {n_won} of {n_trials}{f' ({errors})' if errors else ''}"
    if (ago_ns := since_reward_ns(status)) is not None:
        yield f"last reward {format_duration(ago_ns)} ago"
    for what, left_ns in zip(("block", "session"), time_left_ns(status), strict=True):
        if left_ns is not None:
            yield f"{what} {format_duration(left_ns)} left"
    if status.daily_ml is not None and status.daily_ml != status.volume_ml:
        yield f"{status.daily_ml:.1f} ml today"


def _describe_alarm(alarm: Alarm) -> str:
    heading = "FAULT, rewards are stopped" if alarm.level == "fault" else "ALARM"
    return f"{heading}{' (acknowledged)' if alarm.acknowledged else ''}: {alarm.text}"


class StatusLine:
    """Prints from a thread of its own, so that a blocked terminal stops nothing else."""

    def __init__(self) -> None:
        self._terminal = sys.stdout.isatty()
        self._texts: deque[str] = deque(maxlen=100)
        self._alarms: dict[str, Level] = {}  # by their texts
        self._remarks: set[str] = set()
        self._status = ""
        self._closed = Event()
        self._thread = Thread(target=self._keep_writing, daemon=True)
        self._thread.start()

    def say(self, text: str) -> None:
        """Print a line above the status."""
        if text not in self._texts:
            self._texts.append(text)

    def show(self, status: Status | None) -> None:
        """Show this status, and print each alarm as it comes and goes."""
        self._status = describe(status)
        alarms = status.alarms if status else []
        before, self._alarms = self._alarms, {alarm.text: alarm.level for alarm in alarms}
        new = (alarm for alarm in alarms if before.get(alarm.text) != self._alarms[alarm.text])
        self._texts.extend(map(_describe_alarm, new))
        self._texts.extend(f"Cleared: {text}" for text in before if text not in self._alarms)
        remarks = [remark.text for remark in status.remarks] if status else []
        self._texts.extend(text for text in remarks if text not in self._remarks)
        self._remarks.update(remarks)

    def close(self) -> None:
        """Print what is left, waiting a second at most."""
        self._closed.set()
        self._thread.join(timeout=1)

    def _keep_writing(self) -> None:
        log_at = monotonic() + 1
        closing = False
        while not closing:
            closing = self._closed.wait(0.1)
            width = shutil.get_terminal_size().columns - 1
            text = f"\r{'':{width}}\r" if self._terminal else ""
            while self._texts:
                text += f"{self._texts.popleft()}\n"
            if self._terminal and not closing:
                text += self._status[:width]
            elif monotonic() > log_at and not closing:
                text, log_at = f"{text}{self._status}\n", monotonic() + _LOG_EVERY_S
            with suppress(OSError):
                _write(text)


def _write(text: str) -> None:
    """Pass by `sys.stdout`, whose lock a blocked write would hold as Python exits.

    `os.write` would not do: on Windows, only a file object knows how to give a console Unicode.
    """
    data = text.replace("\n", os.linesep).encode(sys.stdout.encoding, "backslashreplace")
    with open(1, "wb", buffering=0, closefd=False) as output:
        output.write(data)
