"""`bmiloop doctor`."""

import textwrap
from pathlib import Path

from bmiloop.errors import BmiloopError
from bmiloop.host_clock import sharpen_timer
from bmiloop.messages import Health
from bmiloop.protocol import load_protocol, parse_settings
from bmiloop.rig.capture import CaptureWriter
from bmiloop.rig.doctor import examine
from bmiloop.rig.wiring import Wiring

_MARKS = {"ok": "ok", "alarm": "WARNING", "fault": "PROBLEM"}


def check_rig(
    wiring: Wiring,
    protocol_name: str,
    settings: list[str],
    folder: Path,
    listen_s: float,
    pulse: bool,
    save: Path | None,
) -> None:
    """Examine the rig under this protocol, print the findings, and raise if any is a problem."""
    protocol = load_protocol(protocol_name, parse_settings(settings))
    if not (wiring.sources or pulse):
        listen_s = 1  # enough for a device to answer
    capture = CaptureWriter(save, (s.address for s in wiring.sources.values())) if save else None
    sharpen_timer()
    try:
        findings = examine(wiring, protocol, folder, listen_s, pulse, capture)
        _print_findings(findings)
    finally:
        if capture:  # most of all if the rig was refused
            print(capture.save())
    if not wiring.sources:
        print("No source was checked. Name one with --source.")
    if any(finding.level == "fault" for finding in findings):
        raise BmiloopError("The rig is not ready. Mend each PROBLEM above.")


def _print_findings(findings: list[Health]) -> None:
    width = max(len(finding.part) for finding in findings)
    for finding in findings:
        head = f"{_MARKS[finding.level]:<8} {finding.part:<{width}}  "
        print(
            textwrap.fill(finding.text, 100, initial_indent=head, subsequent_indent=" " * len(head))
        )
