"""The reference of commands, from the same help texts that `--help` shows.

Commands and parameters are typed as `Any`, since typer keeps their classes private.
"""

import inspect
import re
from collections.abc import Iterator
from typing import Any

from typer.main import get_command

from bmiloop.cli.commands import app
from bmiloop.cli.options import MAX_SEED
from generate.markdown import code_block, described, link_to_heading, number, one_of, page, table

_INTRODUCTION = """\
Look up any command and its options here. `bmiloop COMMAND --help` shows the same in a terminal.

A command exits with 0 when it is done, 1 if it failed, and 2 if its input was bad."""


def render() -> str:
    """The page."""
    commands = dict(_walk(get_command(app), "bmiloop"))
    summaries = [
        [link_to_heading(f"`{path}`", path), _purpose(path, command).partition("\n\n")[0]]
        for path, command in commands.items()
    ]
    parts = [_INTRODUCTION, table(["Command", "Purpose"], summaries)]
    for path, command in commands.items():
        parts += _describe_command(path, command)
    return page("Commands", "the help texts in bmiloop/cli", parts)


def _walk(command: Any, path: str) -> Iterator[tuple[str, Any]]:
    yield path, command
    for name, below in getattr(command, "commands", {}).items():
        yield from _walk(below, f"{path} {name}")


def _purpose(path: str, command: Any) -> str:
    return _marked_up(inspect.cleandoc(described(path, command.help)))


def _describe_command(path: str, command: Any) -> Iterator[str]:
    yield f"## {path}"
    yield code_block("text", _usage(path, command))
    yield _purpose(path, command)
    rows = [[_as_typed(param), _meaning(path, param)] for param in command.params]
    if rows:
        yield table(["Argument or option", "Meaning"], rows)


def _is_argument(param: Any) -> bool:
    return bool(param.param_type_name == "argument")


def _usage(path: str, command: Any) -> str:
    words = [path]
    for param in command.params:
        if _is_argument(param):
            words.append(param.metavar + ("..." if param.nargs == -1 else ""))
        elif param.required:
            words.append(f"{param.opts[0]} {param.metavar}")
    if not all(_is_argument(param) or param.required for param in command.params):
        comes_first = command.context_settings.get("allow_interspersed_args") is False
        words.insert(1 if comes_first else len(words), "[OPTIONS]")
    if hasattr(command, "commands"):
        words.append("COMMAND")
    return " ".join(words)


def _as_typed(param: Any) -> str:
    if _is_argument(param):
        text = param.metavar.strip("[]")
    elif param.is_flag:
        text = "|".join([*param.opts, *param.secondary_opts])
    else:
        text = f"{param.opts[0]} {param.metavar}"
    # A bar would end the table's cell, and the site cannot escape one inside code.
    return one_of([f"`{choice}`" for choice in text.split("|")])


def _meaning(path: str, param: Any) -> str:
    # A default that is not a plain value stands at the end of the help, as typer would show it.
    text, _, default = (param.help or "").partition("[default: ")
    sentences = [described(f"{path} {param.opts[0]}", text)]
    ranged = getattr(param, "type", param)  # Older versions of typer keep the range on the type.
    least, most = getattr(ranged, "min", None), getattr(ranged, "max", None)
    if least is not None and most is not None and most != MAX_SEED:
        sentences.append(f"From {number(least)} to {number(most)}.")
    elif least is not None:
        sentences.append(f"It must be {number(least)} or more.")
    if default:
        sentences.append(f"Default: {default.removesuffix(']')}.")
    elif param.secondary_opts:
        sentences.append(f"Default: {(param.opts if param.default else param.secondary_opts)[0]}.")
    elif param.default:
        sentences.append(f"Default: `{param.default}`.")
    return _marked_up(" ".join(sentences))


def _marked_up(text: str) -> str:
    """Help is plain text. Set its options and addresses as code, which a browser leaves alone."""
    return re.sub(r"`[^`]*`|(--[a-z-]+|\w+://[\w:]*\w)", _as_code, text)


def _as_code(found: re.Match[str]) -> str:
    return f"`{found[1]}`" if found[1] else found[0]
