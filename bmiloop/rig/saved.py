"""A rig as it was set up and saved: one TOML file, which people may also edit."""

import re
from collections.abc import Mapping
from datetime import date
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from bmiloop.errors import InputError
from bmiloop.protocol.dotted import flatten
from bmiloop.protocol.edit import change_key, edit_toml
from bmiloop.protocol.load import MAX_BYTES, apply_settings, read_toml
from bmiloop.protocol.reward import Calibration
from bmiloop.protocol.section import Section
from bmiloop.protocol.settings import assign_settings
from bmiloop.protocol.tables import AccelerationSettings, HandSettings
from bmiloop.rig.home import home
from bmiloop.text import read_text

DEFAULT_RIG = "default"

_Sources = Annotated[tuple[str, ...], BeforeValidator(lambda v: [v] if isinstance(v, str) else v)]


class Addresses(Section):
    """`[addresses]`: where each part is, as in the options of `bmiloop run`."""

    source: _Sources = ()
    hand: str = "none"
    reward: str = "none"
    stimulator: str = "none"
    sync: str = "none"
    publish: str = "none"


class Valve(Section):
    """`[valve]`: what the valve delivers, when that was measured, and on which output."""

    measured: date
    line: str
    calibration: Annotated[Calibration, Field(min_length=1)]


class Rig(Section):
    """All that belongs to a rig, and not to an experiment or an animal."""

    screen: Annotated[int, Field(ge=1)] | None = None
    array_map: str | None = None
    addresses: Addresses = Addresses()
    hand: HandSettings = HandSettings()
    acceleration: AccelerationSettings = AccelerationSettings()
    valve: Valve | None = None


def rig_file(name: str) -> Path:
    """Where the rig of this name is saved."""
    if not re.fullmatch(r"\w[\w -]{0,59}", name):
        raise InputError(f"{name[:80]!r} cannot name a rig. Use letters, digits, spaces and -.")
    return home() / "rigs" / f"{name}.toml"


def saved_rigs() -> list[str]:
    """The names of all saved rigs."""
    return sorted(path.stem for path in (home() / "rigs").glob("*.toml"))


def load_rig(name: str | None) -> Rig:
    """The rig of this name. With no name it is the default rig, which need not have been saved."""
    path = rig_file(name or DEFAULT_RIG)
    if not path.exists() and name in (None, DEFAULT_RIG):
        return Rig()
    if not path.exists():
        raise InputError(
            f"There is no rig {name}. The saved ones are: {', '.join(saved_rigs()) or 'none'}. "
            "Set one up with: bmiloop rig"
        )
    return apply_settings(Rig, read_toml(path, str(path)), {}, str(path))


def save_rig(name: str, values: Mapping[str, Any], settings: Mapping[str, str] = {}) -> Rig:
    """Change these dotted keys, and those of `--set`. None removes a key. Comments are kept."""
    path = rig_file(name)
    tables = read_toml(path, str(path)) if path.exists() else {}
    assign_settings(typed := dict[str, Any](), settings)
    changes = dict(values) | dict(flatten(typed))
    for key, value in changes.items():
        change_key(tables, key, value)
    rig = apply_settings(Rig, tables, {}, f"Rig {name} was not changed")

    text = read_text(path, max_bytes=MAX_BYTES) if path.exists() else ""
    checked = dict(flatten(rig.model_dump()))  # in which a typed number is no longer text
    kept = {
        key: None if value is None else checked.get(key, value) for key, value in changes.items()
    }
    path.parent.mkdir(parents=True, exist_ok=True)
    (draft := path.with_suffix(".new")).write_text(edit_toml(text, kept), "utf-8")
    draft.replace(path)
    return rig


def describe_valve(valve: Valve | None) -> str:
    """The calibration, in a sentence."""
    if valve is None:
        return "The valve has no calibration, so rewards can be given in ms only."
    points = ", ".join(f"{p.pulse_ms} ms gives {p.volume_ml:.3g} ml" for p in valve.calibration)
    return f"The valve on {valve.line} was calibrated on {valve.measured}: {points}."
