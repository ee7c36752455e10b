"""What each signal means to a command. Only Ctrl-C ends a live session for good."""

import ctypes
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from time import sleep
from types import FrameType

_ENDING = "SIGINT", "SIGTERM", "SIGQUIT", "SIGBREAK"
_IGNORED = {
    "SIGHUP": "The terminal was closed. The session goes on.",
    "SIGTSTP": (
        "Ctrl-Z is ignored, since nothing would watch over the rig. "
        "To pause, use bmiloop ctl; to stop, Ctrl-C."
    ),
}
_CONSOLE_CLOSED = 2  # Windows' CTRL_CLOSE_EVENT
_LAST_SECONDS = 30  # longer than Windows waits
_HANDLERS: list[object] = []  # Windows may call one for as long as the process lives


class Signals:
    """Catches the signals from now on. A second Ctrl-C thus cannot cut the ending short."""

    def __init__(self) -> None:
        self.ending: signal.Signals | None = None  # the first that asked the run to end
        self.news: list[str] = []  # for the operator, until they are taken
        for name in (*_ENDING, *_IGNORED):
            if hasattr(signal, name):  # Each system has only some of them.
                signal.signal(getattr(signal, name), self._catch)
        if hasattr(signal, "SIGTTOU"):  # It would suspend a run that prints from the background.
            signal.signal(signal.SIGTTOU, signal.SIG_IGN)
        if sys.platform == "win32":
            kind = ctypes.WINFUNCTYPE(ctypes.c_int, ctypes.c_uint)
            _HANDLERS.append(handler := kind(self._catch_closing))
            ctypes.windll.kernel32.SetConsoleCtrlHandler(handler, True)

    def _catch_closing(self, event: int) -> bool:
        """Windows ends the process as soon as this returns, so it waits for the run to end."""
        if sys.platform == "win32" and event == _CONSOLE_CLOSED:
            self.ending = self.ending or signal.SIGBREAK
            sleep(_LAST_SECONDS)
        return False

    def _catch(self, number: int, frame: FrameType | None) -> None:
        caught = signal.Signals(number)
        if caught.name in _IGNORED:
            self.news.append(_IGNORED[caught.name])
        else:
            self.ending = self.ending or caught


@contextmanager
def plain_interrupts() -> Iterator[None]:
    """Let Ctrl-C be a `KeyboardInterrupt`. If it lands in a kernel, numba wraps it in an error."""
    try:
        yield
    except SystemError as error:
        cause: BaseException | None = error
        while isinstance(cause, SystemError):
            cause = cause.__cause__
        if isinstance(cause, KeyboardInterrupt):
            raise cause from None
        raise
