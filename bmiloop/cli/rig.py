"""`bmiloop rig`."""

from collections.abc import Mapping
from datetime import date
from pathlib import Path
from typing import Any

from bmiloop.cli.output import warn
from bmiloop.errors import InputError
from bmiloop.protocol import parse_settings
from bmiloop.protocol.changes import format_value
from bmiloop.protocol.dotted import flatten
from bmiloop.rig.choice import choose_rig, save_addresses
from bmiloop.rig.saved import describe_valve, load_rig, rig_file, saved_rigs


def set_up_rig(
    name: str,
    addresses: Mapping[str, str | list[str] | None],
    screen: int | None,
    array_map: Path | None,
    settings: list[str],
) -> None:
    """Save whatever was given, and print the rig."""
    if array_map and not array_map.is_file():
        raise InputError(f"There is no file {array_map}. Give the .cmp that came with the array.")
    others: dict[str, Any] = {"screen": screen, "array_map": array_map and str(array_map.resolve())}
    addresses, others = ({k: v for k, v in each.items() if v} for each in (addresses, others))
    if addresses or others or settings:
        save_addresses(name, addresses, others, parse_settings(settings))
    rig = load_rig(name)
    if not rig_file(name).exists():
        print("No rig is saved yet. Save one, as in: bmiloop rig --source SOURCE --reward DEVICE")
    else:
        print(f"Rig {name}, in {rig_file(name)}")
        for key, value in flatten(rig.model_dump(exclude={"valve"}, exclude_defaults=True)):
            print(f"  {key} = {format_value(value)}")
        print(describe_valve(rig.valve))
        warn(choose_rig(name, None).doubt_calibration(date.today()))
    if others_saved := [other for other in saved_rigs() if other != name]:
        print(f"Other rigs: {', '.join(others_saved)}.")
