"""What users can depend on, described as plain data, so that two releases can be compared."""

import dataclasses
import hashlib
import inspect
import json
import lzma
import pkgutil
from importlib import import_module
from importlib.metadata import distribution
from importlib.resources import files
from pathlib import Path

from pydantic import BaseModel
from typer.main import get_command

import bmiloop
import bmiloop.analysis
from bmiloop.cli.commands import app
from bmiloop.protocol import Protocol
from bmiloop.protocol.reward import CalibrationPoint
from bmiloop.protocol.schema import Block

RELEASES = Path(__file__).parents[1] / "release"
VERSIONS = {"0.1.0": (1, 1), "0.2.0": (2, 2)}  # of each release's session format and rules

# The names that the manual shows, and the types that reach a user through them.
DOCUMENTED = {
    "bmiloop": bmiloop.__all__,
    "bmiloop.drivers.serial.board": ["SKETCH"],
    "bmiloop.messages": ["Delivery", "End", "Gap", "Health", "Samples", "Spikes"],
    "bmiloop.readers": ["read_recording"],
    "bmiloop.readers.recording": ["Recording"],
    "bmiloop.rig.device": ["Device"],
    "bmiloop.rig.source": ["Setup", "Source"],
    "bmiloop.units": ["Unit"],
}


def unpack(name, folder, release="0.1.0"):
    """Give a copy of a folder that this release stored."""
    (folder / name).mkdir()
    for file in (RELEASES / release / name).iterdir():
        (folder / name / file.stem).write_bytes(lzma.decompress(file.read_bytes()))
    return folder / name


def describe_session(folder):
    """The length and a digest of every array that `open_session` gives, with its other facts."""
    session = bmiloop.open_session(folder)
    facts = {key: getattr(session, key) for key in ("seed", "target", "members", "damage")}
    for name, value in vars(session).items():
        if name == "signals":
            value = {f"{s}.{k}": v for s in value for k, v in value[s]._asdict().items()}
        if isinstance(value, dict) and name not in ("members", "protocol"):
            facts |= {f"{name}.{column}": _digest(array) for column, array in value.items()}
    return facts


def _digest(array):
    return f"{len(array)} {hashlib.sha256(json.dumps(array.tolist()).encode()).hexdigest()[:8]}"


def public_surface():
    """Every command, option, protocol key and public Python name, each with how it is used."""
    protocols = (file.name for file in files("bmiloop.protocols").iterdir())
    return {
        **dict(_commands(get_command(app), "bmiloop")),
        **dict(_keys(Protocol, "key ")),
        **dict(_keys(Block, "key blocks.")),
        **dict(_keys(CalibrationPoint, "key reward.calibration.")),
        **{f"protocol {name}": None for name in sorted(protocols) if name.endswith(".toml")},
        **{f"plugin {p.group} {p.name}": None for p in distribution("bmiloop").entry_points},
        **{key: use for name, value in public_names() for key, use in _uses(name, value)},
    }


def public_names():
    """Each public Python name in full, with what it stands for."""
    for module, names in DOCUMENTED.items():
        yield from ((f"{module}.{name}", getattr(import_module(module), name)) for name in names)
    found = pkgutil.walk_packages(bmiloop.analysis.__path__, "bmiloop.analysis.")
    for name in ["bmiloop.analysis", *(module.name for module in found if "._" not in module.name)]:
        for key, value in vars(import_module(name)).items():
            is_own = key.isupper() or getattr(value, "__module__", None) == name
            if is_own and not key.startswith(("_", "NS_PER_")):
                yield f"{name}.{key}", value


def _commands(command, path):
    yield f"command {path}", None
    arguments = [param for param in command.params if param.param_type_name == "argument"]
    for place, param in enumerate(arguments):
        yield f"argument {path} {place}", [param.nargs, param.required]
    for param in (param for param in command.params if param not in arguments):
        for flag in (*param.opts, *param.secondary_opts):
            yield f"option {path} {flag}", [param.is_flag, param.multiple, param.required]
    for name, below in getattr(command, "commands", {}).items():
        yield from _commands(below, f"{path} {name}")


def _keys(section, prefix, defaults=None):
    for name, field in section.model_fields.items():
        default = getattr(defaults, name, field.default)
        if isinstance(default, BaseModel):
            yield from _keys(type(default), f"{prefix}{name}.", default)
        else:
            yield prefix + name, "required" if field.is_required() else repr(default)


def _uses(name, value):
    yield f"python {name}", _parameters(value)
    if inspect.isclass(value) and not issubclass(value, Exception):
        members = set(dir(value)) - set(dir(tuple if issubclass(value, tuple) else object))
        if dataclasses.is_dataclass(value):
            members |= {field.name for field in dataclasses.fields(value)}
        for member in sorted(member for member in members if not member.startswith("_")):
            yield f"python {name}.{member}", _parameters(getattr(value, member, None))


def _parameters(value):
    """How a function is called: `name`, `name=default` or `*,name` for each parameter."""
    if not callable(value) or (inspect.isclass(value) and issubclass(value, Exception)):
        return None
    parameters = inspect.signature(getattr(value, "py_func", value)).parameters.values()
    return [
        ("*," if each.kind is each.KEYWORD_ONLY else "") + str(each.replace(annotation=each.empty))
        for each in parameters
    ]
