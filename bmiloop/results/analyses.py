"""Run any of the analyses by its name, on one session or on a cohort."""

import re
from collections.abc import Mapping, Sequence
from importlib import import_module
from pathlib import Path

from msgspec.structs import replace

from bmiloop.errors import InputError
from bmiloop.results.dataset import Dataset
from bmiloop.results.jobs import Progress, ignore_progress
from bmiloop.results.member import Member
from bmiloop.results.numbers import Numbers, Results
from bmiloop.results.options import Options
from bmiloop.results.tables import find_table
from bmiloop.results.targets import with_own_target


def analyze_session(
    analysis: str, data: Dataset, options: Options, on_progress: Progress = ignore_progress
) -> Results:
    """Compute one analysis of one session."""
    # Imported by name, so that one analysis does not wait for the others' libraries to load.
    module = import_module(f"bmiloop.results.{analysis}.session")
    results: Results = module.analyze(data, options, on_progress)
    return results


def session_numbers(results: Results, data: Dataset) -> Numbers:
    """Give the numbers of a session's results.json, with any doubts about its files."""
    numbers = results.numbers()
    if data.census:
        numbers["unit_kinds"] = data.census
    if data.warnings:
        numbers["warnings"] = list(data.warnings)
    if data.damage:
        numbers["damage"] = list(data.damage)
    return numbers


def analyze_cohort(
    analysis: str, members: Mapping[str, Member], failures: Mapping[str, str], options: Options
) -> Results:
    """Compute one analysis across sessions. `failures` says why any others could not be read."""
    if not members:
        raise InputError("No session could be analysed.\n" + "\n".join(failures.values()))
    module = import_module(f"bmiloop.results.{analysis}.cohort")
    results: Results = module.summarize(members, options)
    return results


def cohort_numbers(
    results: Results, members: Mapping[str, Member], failures: Mapping[str, str]
) -> Numbers:
    """Give the numbers of a cohort's results.json."""
    return results.numbers() | {"sessions": list(members), "failed": dict(failures)}


def plan_cohort(paths: Sequence[Path], options: Options) -> dict[str, tuple[Path, Options]]:
    """Give each session a name and its own options, with absolute paths.

    The paths must be absolute because a worker may have another working folder.
    """
    plan = {}
    for name, path in _name_sessions(paths).items():
        tables = {key: str(find_table(t, path).resolve()) for key, t in options.tables.items()}
        plan[name] = path, replace(with_own_target(options, path, name), **tables)
    return plan


def _name_sessions(paths: Sequence[Path]) -> dict[str, Path]:
    """Name each by as few last parts of its path as tell them apart. A repeat counts once."""
    unique = list(dict.fromkeys(path.resolve() for path in paths))
    for n_parts in range(1, 5):
        names = [re.sub(r"[^\w.-]+", "_", "-".join(path.parts[-n_parts:])) for path in unique]
        if len({name.lower() for name in names}) == len(unique):
            return dict(zip(names, unique, strict=True))
    return {
        f"{n + 1}-{name}": path for n, (name, path) in enumerate(zip(names, unique, strict=True))
    }
