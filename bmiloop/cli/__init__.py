"""The `bmiloop` command."""

import atexit
import gc
import os
import sys

from bmiloop.cli.commands import app
from bmiloop.cli.terminal import tell
from bmiloop.errors import BmiloopError
from bmiloop.extras import naming_extras

_INTERRUPTED = 130  # typer's exit status after Ctrl-C


def main() -> None:
    """The installed command: prepare this process, then run what was typed."""
    # With the default setting, a short command spends a quarter of its time collecting garbage.
    gc.set_threshold(20_000)
    atexit.register(gc.freeze)  # which skips the last collection, as Python exits
    # Once glibc has freed so large a block, it keeps smaller ones for reuse. Otherwise it returns
    # each to the system, and reading a long file spends a tenth of its time on page faults.
    bytes(16 << 20)
    for stream in (sys.stdout, sys.stderr):  # an old terminal may lack a letter of a unit's name
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    run_command(sys.argv[1:])


def run_command(words: list[str]) -> None:
    """Run one command and exit with its status. An error becomes a sentence, not a traceback."""
    try:
        with naming_extras():
            app(words, prog_name="bmiloop")
    except SystemExit as leaving:
        if leaving.code == _INTERRUPTED:
            print("Interrupted. Anything that it wrote is incomplete.", file=sys.stderr)
        raise
    except BmiloopError as error:
        _fail(str(error), error.exit_status)
    except OSError as error:
        where = f"{error.filename}: " if error.filename else ""
        _fail(f"{where}{error.strerror or error}. Check the path, its rights and the disk.", 1)
    except Exception as error:
        if os.environ.get("BMILOOP_DEBUG"):
            raise
        _fail(
            f"bmiloop has a fault ({type(error).__name__}: {error}). Please report it; "
            "BMILOOP_DEBUG=1 shows where it is.",
            1,
        )


def _fail(message: str, status: int) -> None:
    tell(f"Error: {message}", sys.stderr)
    sys.exit(status)
