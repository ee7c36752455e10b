"""The reference of the Python API, from the docstrings of the names that releases promise."""

import inspect
import re
import textwrap
from collections import defaultdict
from collections.abc import Iterator
from importlib import import_module
from typing import Any

from generate.markdown import code_block, described, link_to_heading, page, table
from support.promises import DOCUMENTED, public_names

_INTRODUCTION = """\
Look up any public Python name here. These names keep working in later releases, and all others are
internal. To begin, follow the [worked example](../analysis/example.md).

The tests run every example on this page. In them, `np` is NumPy, and `"S"` is a session of the
demo."""
_LINE_WIDTH = 88


def render() -> str:
    """The page."""
    modules: defaultdict[str, dict[str, Any]] = defaultdict(dict)
    for full_name, value in public_names():
        module, _, name = full_name.rpartition(".")
        modules[module][name] = value
    purposes = {module: _purpose(module) for module in modules}
    summaries = [
        [link_to_heading(f"`{module}`", module), purpose.partition("\n\n")[0]]
        for module, purpose in purposes.items()
    ]
    parts = [_INTRODUCTION, table(["Module", "Holds"], summaries)]
    for module, values in modules.items():
        parts += [f"## {module}", purposes[module]]
        constants = [_constant(*each) for each in values.items() if not callable(each[1])]
        if constants:
            parts.append(f"Constants: {', '.join(constants)}.")
        for name, value in values.items():
            if callable(value):
                parts += [f"### {name}", *_describe(name, value)]
    return page("Python API", "the docstrings", parts)


def _purpose(module: str) -> str:
    """A module's docstring. Where only some of its names are public, the rest is for developers."""
    text = inspect.cleandoc(described(module, import_module(module).__doc__))
    return text.partition("\n\n")[0] if module in DOCUMENTED else text


def _constant(name: str, value: object) -> str:
    return f"`{name} = {value!r}`" if isinstance(value, int | float | tuple) else f"`{name}`"


def _describe(name: str, value: Any) -> Iterator[str]:
    if not (inspect.isclass(value) and issubclass(value, Exception)):
        yield code_block("py", _signature(name, value))
    yield from _from_numpy_style(described(name, value.__doc__))
    if inspect.isclass(value):
        for member, defined in vars(value).items():
            if not member.startswith("_"):
                yield from _describe_member(f"{name}.{member}", defined)


def _describe_member(name: str, defined: Any) -> Iterator[str]:
    """A method or a property. A plain attribute is described by its class's docstring."""
    function = getattr(defined, "__func__", defined)
    if inspect.isfunction(function):
        yield f"#### {name}"
        yield from _describe(name, function)
    elif isinstance(defined, property) and defined.__doc__:
        yield f"#### {name}"
        yield from _from_numpy_style(defined.__doc__)


def _signature(name: str, value: Any) -> str:
    """How it is called. Annotations are left out, since each version of NumPy prints its own."""
    parameters = [
        parameter.replace(annotation=parameter.empty)
        for parameter in inspect.signature(value).parameters.values()
        if parameter.name not in ("self", "cls")
    ]
    call = f"{name}{inspect.Signature(parameters)}".replace("<factory>", "...")
    return textwrap.fill(call, _LINE_WIDTH, subsequent_indent="    ")


def _from_numpy_style(docstring: str) -> Iterator[str]:
    """The paragraphs of a docstring whose sections have underlined titles."""
    summary, *sections = re.split(r"^(\w[\w ]*)\n-{3,}\n", inspect.cleandoc(docstring), flags=re.M)
    yield from _prose_and_examples(summary)
    for title, body in zip(sections[::2], sections[1::2], strict=True):
        yield f"**{title}**"
        if title in ("Parameters", "Attributes", "Returns", "Yields", "Raises", "Warns"):
            yield "\n".join(map(_list_item, re.split(r"\n+(?=\S)", body.strip())))
        else:
            yield from _prose_and_examples(body)


def _prose_and_examples(text: str) -> Iterator[str]:
    for paragraph in text.strip().split("\n\n"):
        prose, prompt, example = paragraph.partition(">>> ")
        yield prose.strip()
        if example:
            yield code_block("pycon", prompt + example)


def _list_item(entry: str) -> str:
    """One entry of a section: a name with perhaps its type, and an indented description."""
    head, _, description = entry.partition("\n")
    name, _, kind = head.partition(" : ")
    label = f"`{name}` ({kind})" if kind else f"`{name}`"
    lines = [line for line in description.split("\n") if line]
    return f"- {label}: " + "\n".join(lines).lstrip() if lines else f"- {label}"
