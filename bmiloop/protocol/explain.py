"""Turn a parser's or a validator's complaint into a sentence for the experimenter."""

import re
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from difflib import SequenceMatcher
from typing import Any, get_args

from pydantic import BaseModel, ValidationError

Location = tuple[str | int, ...]  # the path to a value, such as ("blocks", 0, "kind")

_SYNTAX_HINTS = {
    "[\u2018\u2019\u201c\u201d\u201e]": 'Replace the curly quotes with straight ones (").',
    "[\u00a0\u202f\u200b]": "It holds an invisible special space; type the line again.",
    r"^\[blocks\]": "Begin each block with double brackets: [[blocks]].",
    r"=\s*-?\d+,\d+": "Write decimals with a point, and numbers without thousands marks.",
    r"=\s*(True|False|TRUE|FALSE)\b": "Write true and false in lower case.",
    r"=\s*[\d.]+\s*[A-Za-z]": "Give the number alone; the key names its unit.",
    r"=\s*[A-Za-z]": 'Put text in quotes: target = "ch71#2".',
}


def nearest(word: str, choices: Iterable[str]) -> str:
    """The choice that looks most like this word, to offer as "Did you mean"."""
    return max(choices, key=lambda choice: SequenceMatcher(None, word.lower(), choice).ratio())


def explain_syntax(origin: str, text: str, error: tomllib.TOMLDecodeError) -> str:
    """Quote the line that is not valid TOML, with a hint at the likeliest slip."""
    sentence = f"{origin} is not valid TOML: {error}."
    if not (found := re.search(r"line (\d+)", str(error))):
        return f"{sentence} Check that the file is complete."
    line = text.split("\n")[int(found[1]) - 1].strip()[:200]
    hints = (hint for pattern, hint in _SYNTAX_HINTS.items() if re.search(pattern, line))
    return f"{sentence} The line reads: {line}\n{next(hints, 'Write each key once: key = value.')}"


def explain_invalid(
    model: type[BaseModel], error: ValidationError, origin: str, set_at: Mapping[Location, str]
) -> str:
    """A line for each key that `model` refused, up to ten.

    `origin` names the protocol. `set_at` maps each place that `--set` changed to the key as it was
    typed, so that the message can blame the option and not the file.
    """
    problems = error.errors()
    # A misspelt key also makes the right one missing; saying so twice would only confuse.
    unknown = [problem for problem in problems if problem["type"] == "extra_forbidden"]
    lines = []
    for problem in (unknown or problems)[:10]:
        location = problem["loc"]
        option = next((key for at, key in set_at.items() if at[: len(location)] == location), None)
        if option and problem["type"] == "extra_forbidden":
            location = next(at for at, key in set_at.items() if key == option)
        where = f"{origin} with --set {option}" if option else origin
        lines.append(f"{where}: {_describe(model, location, problem)}")
    return "\n".join(lines)


def _describe(model: type[BaseModel], location: Location, problem: Mapping[str, Any]) -> str:
    key = _dotted(location)
    place = "".join(f" (entry {part + 1})" for part in location if isinstance(part, int))
    if problem["type"] == "extra_forbidden":
        if not model.model_fields:
            return f"it takes no options. Remove {key}."
        return f"unknown key {key}{place}. Did you mean {_nearest_key(model, key)}?"
    if problem["type"] == "missing":
        return f"{key}{place} is missing. Add it."
    reason = problem["msg"].removeprefix("Value error, ").replace("Input should", "it should")
    if key.endswith("_ms") and problem["type"] in ("int_from_float", "int_parsing"):
        reason = "give whole milliseconds, such as 400 for 0.4 s"
    if isinstance(problem["input"], dict | list):
        return f"in {key}{place}, {reason}." if key else f"{reason}."
    return f"{key}{place} is {str(problem['input'])[:80]!r}: {reason}."


def _dotted(location: Location) -> str:
    return ".".join(part for part in location if isinstance(part, str))


def _nearest_key(model: type[BaseModel], key: str) -> str:
    valid = list(_keys(model))
    leaf = key.rpartition(".")[2]
    # The usual slip is a right key in the wrong table, since in TOML every key belongs to the
    # nearest [table] above it.
    misplaced = [choice for choice in valid if choice.rpartition(".")[2] == leaf]
    best = nearest(key, misplaced or valid)
    return f"{best} (above the first [table])" if "." in key and "." not in best else best


def _keys(model: type[BaseModel]) -> Iterator[str]:
    for name, field in model.model_fields.items():
        yield name
        for kind in (field.annotation, *get_args(field.annotation)):
            if isinstance(kind, type) and issubclass(kind, BaseModel):
                yield from (f"{name}.{key}" for key in _keys(kind))
