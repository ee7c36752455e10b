"""Windows' clocks and timer, as a model on virtual time."""

import ctypes
import sys
import time
from types import SimpleNamespace

from bmiloop import host_clock
from bmiloop.graph import priority
from support.reference import MS, S

TICK_NS = 15_625_000


class CoarseHost:
    """`time.monotonic` moves by ticks, and so does a timed wait until a finer timer is asked for.

    Windows 11 grants that to a hidden process only if it has also opted out of throttling.
    """

    def __init__(self, monkeypatch):
        self.now_ns = 5000 * S + 3 * MS
        self.priority_class = 0x20
        self._asked_ns, self._is_throttled = TICK_NS, True
        clocks = SimpleNamespace(
            monotonic_ns=self.monotonic_ns,
            perf_counter_ns=lambda: self.now_ns - 4321 * S,  # it has another origin
            get_clock_info=lambda _: SimpleNamespace(resolution=TICK_NS / S),
        )
        kernel32 = SimpleNamespace(
            SetProcessInformation=self._set_information,
            SetPriorityClass=lambda _, value: setattr(self, "priority_class", value),
        )
        winmm = SimpleNamespace(timeBeginPeriod=lambda ms: setattr(self, "_asked_ns", ms * MS))
        windll = SimpleNamespace(winmm=winmm, kernel32=kernel32)
        monkeypatch.setattr(ctypes, "windll", windll, raising=False)
        for module in (host_clock, priority):
            monkeypatch.setattr(module, "sys", SimpleNamespace(platform="win32"))
        monkeypatch.setattr(host_clock, "time", clocks)
        self._monkeypatch = monkeypatch

    def monotonic_ns(self):
        return self.now_ns // TICK_NS * TICK_NS

    def install(self):
        """Give every module of ours the clock that it would have there, whichever it imported."""
        stand_ins = {id(host_clock.monotonic_ns): host_clock.choose_clock({})}
        stand_ins[id(time.sleep)] = self.sleep
        for name, module in list(sys.modules.items()):
            for key, value in list(vars(module).items()) if name.startswith("bmiloop.") else ():
                if id(value) in stand_ins:
                    self._monkeypatch.setattr(module, key, stand_ins[id(value)])

    def wait(self, timeout_ns):
        period_ns = TICK_NS if self._is_throttled else self._asked_ns
        if timeout_ns:
            self.now_ns = -(-(self.now_ns + timeout_ns) // period_ns) * period_ns

    def sleep(self, seconds):
        """From Python 3.11 it has a timer of its own, which is good to half a millisecond."""
        self.now_ns += round(seconds * S) + MS // 2

    def _set_information(self, process, kind, state, size):
        version, controlled, enabled = state
        if (kind, version, size) == (4, 1, 12) and controlled & 4:
            self._is_throttled = bool(enabled & 4)
