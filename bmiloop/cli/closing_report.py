"""The report with which `run`, `resume` and `demo` end."""

import signal
from pathlib import Path

from bmiloop.cli.terminal import tell
from bmiloop.extras import naming_extras
from bmiloop.results.options import Options
from bmiloop.session.log import is_session


def write_report(folder: Path) -> None:
    """End a run with its report. The session is safe by now, so a failure is only told."""
    if not is_session(folder):
        return
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.default_int_handler)
    again = f"bmiloop analyze conditioning {folder} --out {folder / 'report'}"
    tell("Writing the report. Ctrl-C skips it.")
    try:
        with naming_extras():
            from bmiloop.cli.analyze import analyze_paths

            analyze_paths("conditioning", [folder], Options(), folder / "report", None)
    except KeyboardInterrupt:
        tell(f"There is no report. To make it: {again}")
    except Exception as error:
        tell(f"There is no report. {error}\nTo try again: {again}")
