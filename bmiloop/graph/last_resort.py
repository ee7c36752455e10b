"""An output that stays high until told must not depend on the engine's process alone."""

from contextlib import suppress
from pathlib import Path

from bmiloop.rig.wiring import Wiring


def leave_last_resort(private: Path, output: str, last_resort: bytes) -> None:
    (private / "low.new").write_bytes(last_resort)
    (private / "low.new").replace(private / f"{output}.low")


def force_outputs_low(private: Path, wiring: Wiring) -> None:
    for name, output in wiring.outputs.items():
        with suppress(OSError):
            last_resort = (private / f"{name}.low").read_bytes()
            from bmiloop.rig.addresses import find_device

            find_device(output.address).force_low(last_resort)
