"""Save with a rig what its valve was found to deliver."""

from collections.abc import Mapping
from datetime import date
from itertools import pairwise

from bmiloop.errors import InputError
from bmiloop.rig.choice import ChosenRig
from bmiloop.rig.saved import Rig, save_rig


def save_calibration(
    name: str, rig: ChosenRig, volumes_ml: Mapping[int, float], today: date
) -> Rig:
    """Save with the rig of this name what one pulse of each length delivers."""
    for shorter_ms, longer_ms in pairwise(sorted(volumes_ml)):
        if volumes_ml[longer_ms] < volumes_ml[shorter_ms]:
            raise InputError(f"Pulses of {longer_ms} ms gave less than {shorter_ms}. Weigh again.")
    points = [{"pulse_ms": ms, "volume_ml": round(volumes_ml[ms], 6)} for ms in sorted(volumes_ml)]
    valve = {"valve.measured": today, "valve.line": rig.valve_line, "valve.calibration": points}
    return save_rig(name, valve)
