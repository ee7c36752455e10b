"""The reference of protocol keys, from the schema and the docstring under each of its keys."""

import ast
import inspect
import json
from collections.abc import Iterator
from itertools import pairwise
from typing import Any, get_args

from bmiloop.protocol import Protocol
from bmiloop.protocol.keys import why_fixed, why_not_for_a_block
from bmiloop.protocol.schema import Block
from bmiloop.protocol.section import Section
from generate.markdown import code_block, described, link_to_heading, number, one_of, page, table

_TOP = "Top-level keys"
_INTRODUCTION = f"""\
Look up any key of a [protocol](../design/protocols.md) here. A quantity's name ends with its
unit. To change a key for one run, give its full name to `--set`:

{code_block("sh", "bmiloop simulate demo --set reward.pulse_ms=60 --set blocks.bmi.duration_s=300")}

In the file, `reward.pulse_ms` is `pulse_ms` under `[reward]`. In `--set`, a list of units is
written `ensemble.up=10,6`, and `duration_s=none` unsets a key.

A key that is marked **Live** can be changed in a running session, with `bmiloop ctl SESSION set`
or in the console. One that is marked **Per block** can have another value in a block's `set`."""


def render() -> str:
    """The page."""
    tables: dict[str, tuple[type[Section], str]] = {_TOP: (Protocol, "")}
    tables["[[blocks]]"] = Block, "blocks.LABEL."
    for name in Protocol.model_fields:
        if (section := _section_under(Protocol, name)) and section is not Block:
            tables[f"[{name}]"] = section, f"{name}."
    contents = ",\n".join(link_to_heading(f"`{head}`", head) for head in tables if head != _TOP)
    parts = [_INTRODUCTION, f"The tables are\n{contents}."]
    for heading, (section, prefix) in tables.items():
        parts += [f"## {heading}", *_describe_table(section, prefix)]
    return page("Protocol keys", "the docstrings in bmiloop/protocol", parts)


def _describe_table(section: type[Section], prefix: str) -> Iterator[str]:
    yield _purpose(section)
    inner = {name: _section_under(section, name) for name in section.model_fields}
    # The protocol's own tables have headings of their own.
    yield _table_of_keys(section, prefix, [name for name in inner if prefix or not inner[name]])
    if not prefix:
        return
    for below in dict.fromkeys(filter(None, inner.values())):
        holders = one_of([f"`{name}`" for name in inner if inner[name] is below])
        yield f"The keys inside {holders} follow. {_purpose(below)}"
        yield _table_of_keys(below, "", list(below.model_fields), can_change=False)


def _purpose(section: type[Section]) -> str:
    """The class's docstring, without the table's name with which it may begin."""
    text = inspect.cleandoc(described(section.__name__, section.__doc__))
    if text.startswith("`["):
        text = text.partition(": ")[2]
    return text[0].upper() + text[1:]


def _section_under(section: type[Section], name: str) -> type[Section] | None:
    """The kind of table that this key holds, alone or in a list. None for a plain value."""
    annotation = section.model_fields[name].annotation
    for kind in (annotation, *get_args(annotation)):
        if isinstance(kind, type) and issubclass(kind, Section):
            return kind
    return None


def _table_of_keys(
    section: type[Section], prefix: str, names: list[str], can_change: bool = True
) -> str:
    schemas = section.model_json_schema()["properties"]
    meanings = _docstrings_of_keys(section)
    rows = []
    for name in names:
        key = prefix + name
        meaning = described(key, meanings.get(name))
        if can_change:
            meaning += _when_it_can_change(key)
        shown = name if section is Block else key
        rows.append([f"`{shown}`", _default(section, name), _allowed(schemas[name]), meaning])
    return table(["Key", "Default", "Values", "Meaning"], rows)


def _docstrings_of_keys(section: type[Section]) -> dict[str, str]:
    """Python drops the string that follows an attribute, so it is read from the source."""
    definition = ast.parse(inspect.getsource(section)).body[0]
    assert isinstance(definition, ast.ClassDef)
    return {
        ast.unparse(key.target): ast.literal_eval(after.value)
        for key, after in pairwise(definition.body)
        if isinstance(key, ast.AnnAssign) and isinstance(after, ast.Expr)
    }


def _when_it_can_change(key: str) -> str:
    if why_fixed(key):
        return ""
    return " **Live.**" if why_not_for_a_block(key) else " **Live. Per block.**"


def _default(section: type[Section], name: str) -> str:
    field = section.model_fields[name]
    if (section, name) in ((Protocol, "name"), (Block, "label")):  # filled in before the check
        return ""
    if field.is_required():
        return "required"
    value = field.get_default(call_default_factory=True)
    if value in (None, (), {}) or isinstance(value, Section):
        return "none"
    return f"`{value:g}`" if isinstance(value, float) else f"`{json.dumps(value)}`"


def _allowed(schema: dict[str, Any]) -> str:
    """A key's type and limits in words, from its JSON schema."""
    if "anyOf" in schema:
        return ", or ".join(_allowed(one) for one in schema["anyOf"] if one.get("type") != "null")
    if "enum" in schema:
        return one_of([f'`"{choice}"`' for choice in schema["enum"]])
    match schema.get("type", "object"):
        case "boolean":
            return "`true` or `false`"
        case "string":
            longest = schema.get("maxLength")
            return f"text, up to {longest} characters" if longest else "text"
        case "array" if schema["items"].get("type") == "string":
            longest = schema.get("maxItems") or schema["maxLength"]  # as pydantic may call it
            return f"list of up to {number(longest)} names"
        case "array":
            return "list of tables"
        case "object":
            return "table"
        case kind:
            return {"integer": "whole number", "number": "number"}[kind] + _limits(schema)


def _limits(schema: dict[str, Any]) -> str:
    least, above, most = map(schema.get, ("minimum", "exclusiveMinimum", "maximum"))
    if least is not None and most is not None:
        return f", {number(least)} to {number(most)}"
    words = {", from": least, " above": above, ", up to": most}
    return "".join(f"{word} {number(limit)}" for word, limit in words.items() if limit is not None)
