"""`bmiloop doctor`."""

import textwrap
from contextlib import nullcontext
from datetime import date
from pathlib import Path

from msgspec.structs import replace

from bmiloop.errors import BmiloopError
from bmiloop.extras import naming_extras
from bmiloop.host_clock import sharpen_timer
from bmiloop.messages import Health
from bmiloop.protocol import parse_settings
from bmiloop.rig.capture import CaptureWriter
from bmiloop.rig.choice import ChosenRig
from bmiloop.rig.doctor import examine
from bmiloop.rig.preparation import prepare
from bmiloop.rig.valve_lock import valve_to_oneself
from bmiloop.rig.wiring import MOUSE
from bmiloop.windows import has_display, load_window

_MARKS = {"ok": "ok", "alarm": "WARNING", "fault": "PROBLEM"}


def check_rig(
    rig: ChosenRig,
    protocol_name: str,
    settings: list[str],
    folder: Path,
    listen_s: float,
    pulse: bool,
    save: Path | None,
) -> None:
    """Examine the rig under this protocol, print the findings, and raise if any is a problem."""
    prepared = prepare(protocol_name, parse_settings(settings), rig, date.today())
    # The mouse needs the display, which is not opened here.
    sources = {name: each for name, each in rig.wiring.sources.items() if each.address != MOUSE}
    wiring = replace(rig.wiring, sources=sources)
    if not wiring.sources:
        listen_s = 1  # enough for a device to answer
    capture = CaptureWriter(save, (s.address for s in wiring.sources.values())) if save else None
    sharpen_timer()
    try:
        with valve_to_oneself() if pulse else nullcontext():
            findings = examine(wiring, prepared.protocol, folder, listen_s, pulse, capture)
        findings += prepared.findings
        if rig.saved.screen and has_display():
            findings.append(_check_screen(rig.saved.screen))
        # A part that is at fault is not called well too.
        faulty = {finding.part for finding in findings if finding.level == "fault"}
        _print_findings([f for f in findings if f.level != "ok" or f.part not in faulty])
    finally:
        if capture:  # most of all if the rig was refused
            print(capture.save())
    if not wiring.sources:
        print("No source was checked. Name one with --source.")
    if any(finding.level == "fault" for finding in findings):
        raise BmiloopError("The rig is not ready. Mend each PROBLEM above.")


def _check_screen(number: int) -> Health:
    try:
        with naming_extras():
            name = load_window("monitor")(number)
    except BmiloopError as error:
        return Health("screen", "fault", str(error))
    return Health("screen", "ok", f"The subject's display will be on screen {number} ({name}).")


def _print_findings(findings: list[Health]) -> None:
    width = max(len(finding.part) for finding in findings)
    for finding in findings:
        head = f"{_MARKS[finding.level]:<8} {finding.part:<{width}}  "
        print(
            textwrap.fill(finding.text, 100, initial_indent=head, subsequent_indent=" " * len(head))
        )
