"""Taking a serial port for ourselves alone, and saying why that cannot be done."""

import errno
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from serial import Serial
from serial.tools.list_ports import comports

from bmiloop.errors import BmiloopError, InputError

if sys.platform == "win32":
    PORT_ERRORS = (OSError,)
else:
    import fcntl
    import termios

    PORT_ERRORS = (OSError, termios.error)

_BAUD = 115_200
_WRITE_LIMIT_S = 0.25


@contextmanager
def open_port(name: str) -> Iterator[Serial]:
    """Open a port so that reads never wait, and no other program can use it."""
    try:
        port = Serial(name, _BAUD, timeout=0, write_timeout=_WRITE_LIMIT_S, exclusive=True)
    except Exception as error:  # pyserial's kinds differ by system and by the step that failed
        raise _explain(name, error) from None
    with port:
        _bar_others(port, True)
        try:
            yield port
        finally:
            with suppress(*PORT_ERRORS):
                _bar_others(port, False)
                port.reset_output_buffer()  # or closing would wait for a wedged port to drain


def list_ports() -> str:
    """Name this machine's serial ports in a sentence, for an error message."""
    ports = ", ".join(f"{port.device} ({port.description})" for port in sorted(comports()))
    return f"The serial ports here are: {ports}." if ports else "This machine has no serial port."


def _bar_others(port: Serial, barred: bool) -> None:
    """Keep other programs out, which pyserial's lock does only if they ask for it too.

    Windows never shares a port, so it needs nothing.
    """
    if sys.platform != "win32":
        fcntl.ioctl(port.fileno(), termios.TIOCEXCL if barred else termios.TIOCNXCL)


def _explain(name: str, error: Exception) -> BmiloopError:
    # On Windows pyserial keeps the cause only as text, and "access denied" means "in use".
    code, text = getattr(error, "errno", None), str(error)
    if code in (errno.EBUSY, errno.EAGAIN) or "PermissionError" in text:
        return BmiloopError(
            f"{name} is in use. Close the program that has it, such as another session or the "
            "Arduino serial monitor."
        )
    if code in (errno.EACCES, errno.EPERM):
        remedy = "Ask an administrator for it."
        if sys.platform == "linux":
            remedy = (
                "Join the group that owns it, usually with `sudo usermod -aG dialout $USER`, and "
                "log in again."
            )
        return BmiloopError(f"You have no permission to use {name}. {remedy}")
    if code == errno.ENOENT or "FileNotFoundError" in text:
        return InputError(f"There is no port {name}. Plug the board in. {list_ports()}")
    return InputError(f"{name} cannot be used as a serial port: {text}. {list_ports()}")
