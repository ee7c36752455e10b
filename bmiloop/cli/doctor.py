"""`bmiloop doctor`."""

import textwrap
from pathlib import Path

from bmiloop.errors import BmiloopError
from bmiloop.protocol import load_protocol, parse_settings
from bmiloop.rig.doctor import examine
from bmiloop.rig.wiring import Wiring

_MARKS = {"ok": "ok", "alarm": "WARNING", "fault": "PROBLEM"}


def check_rig(
    wiring: Wiring, name: str, settings: list[str], folder: Path, listen_s: float, pulse: bool
) -> None:
    protocol = load_protocol(name, parse_settings(settings))
    findings = examine(wiring, protocol, folder, listen_s if wiring.sources or pulse else 1, pulse)
    width = max(len(finding.part) for finding in findings)
    for finding in findings:
        head = f"{_MARKS[finding.level]:<8} {finding.part:<{width}}  "
        print(
            textwrap.fill(finding.text, 100, initial_indent=head, subsequent_indent=" " * len(head))
        )
    if not wiring.sources:
        print("No source was checked. Name one with --source.")
    if any(finding.level == "fault" for finding in findings):
        raise BmiloopError("The rig is not ready. Mend each PROBLEM above.")
