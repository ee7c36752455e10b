"""An output that stays high until told must not depend on the engine's process alone.

That process leaves a note of how to set the output low. Any other process can then do so.
"""

from contextlib import suppress
from pathlib import Path

from bmiloop.rig.wiring import Wiring


def arm_failsafe(private: Path, output: str, last_resort: bytes) -> None:
    """Leave the note, in one step so that nobody reads half of it."""
    (private / "low.new").write_bytes(last_resort)
    (private / "low.new").replace(private / f"{output}.low")


def is_armed(private: Path, output: str) -> bool:
    """Whether the note is there."""
    return (private / f"{output}.low").exists()


def force_outputs_low(private: Path, wiring: Wiring) -> None:
    """Set every output low that has such a note."""
    for name, output in wiring.outputs.items():
        with suppress(OSError):
            last_resort = (private / f"{name}.low").read_bytes()
            from bmiloop.rig.addresses import find_device  # slow to import, and seldom needed

            find_device(output.address).force_low(last_resort)
