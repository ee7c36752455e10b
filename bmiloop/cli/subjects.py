"""`bmiloop subjects`."""

import json
from collections.abc import Iterator
from datetime import date, datetime
from pathlib import Path
from typing import NamedTuple

import msgspec
from typer import confirm

from bmiloop.cli.output import warn
from bmiloop.cli.terminal import is_interactive
from bmiloop.errors import InputError
from bmiloop.rig.animal import Animal, describe_day, read_animal
from bmiloop.rig.animal_tables import Table, day_table, electrode_table, session_table
from bmiloop.rig.subjects import (
    add_entry,
    describe_unknown,
    is_known,
    read_cap_ml,
    release_electrode,
    subject_names,
    use_electrode,
)


class Corrections(NamedTuple):
    """What is to be entered in an animal's record."""

    is_new: bool
    weight_g: float | None
    fluid_ml: float | None
    daily_cap_ml: str | None
    note: str | None
    released: list[str]
    used: list[str]

    @property
    def is_empty(self) -> bool:
        return all(value is None or value is False or value == [] for value in self)


def show_subjects(name: str | None, as_json: bool, entered: Corrections, plot: Path | None) -> None:
    """List the animals, or enter what was given for one and print its record."""
    if name is None:
        if plot or not entered.is_empty:
            raise InputError("Name the animal, as in: bmiloop subjects M --weight-g 7400")
        _list_animals([read_animal(each) for each in subject_names()], as_json)
        return
    if not (is_known(name) or entered.is_new):
        raise InputError(f"{describe_unknown(name)} To make a new one, add --add.")
    _enter(name, entered, datetime.now())
    animal = read_animal(name)
    if plot:
        from bmiloop.report.progress import save_progress  # only now, because it loads Matplotlib

        save_progress(animal, plot)
    if as_json:
        print(json.dumps(_summarize(animal) | msgspec.to_builtins(animal), indent=2))
    else:
        print(*_describe(animal), *([f"Wrote {plot}"] if plot else []), sep="\n")


def confirm_if_new(name: str) -> None:
    """A misspelt name would start with no fluid and no used electrodes. A script is only warned."""
    if is_known(name):
        return
    if not is_interactive():
        warn([f"{describe_unknown(name)} This session begins a new record."])
    elif not confirm(f"{describe_unknown(name)} Make a new one?"):
        raise InputError("Nothing was started. Name the animal with --set subject=NAME.")


def _enter(name: str, entered: Corrections, now: datetime) -> None:
    if not is_known(name):
        add_entry(name, "added", None, now)
    if entered.daily_cap_ml is not None:
        add_entry(name, "daily_cap_ml", read_cap_ml(entered.daily_cap_ml), now)
    if entered.weight_g is not None:
        warn(filter(None, [add_entry(name, "weight_g", entered.weight_g, now)]))
    if entered.note is not None:
        add_entry(name, "note", entered.note, now)
    for electrode in entered.released:
        release_electrode(name, electrode)
    warn(filter(None, (use_electrode(name, electrode) for electrode in entered.used)))
    # Last, since it alone would count twice if the command were typed again after an error.
    if entered.fluid_ml is not None:
        add_entry(name, "fluid_ml", entered.fluid_ml, now)


def _summarize(animal: Animal) -> dict[str, object]:
    return {
        "name": animal.name,
        "n_sessions": len(animal.sessions),
        "last_session": animal.sessions[-1].created if animal.sessions else None,
        "fluid_today_ml": animal.on(date.today()).fluid_ml,
        "daily_cap_ml": animal.daily_cap_ml,
        "weight_g": animal.weight_g,
    }


def _list_animals(animals: list[Animal], as_json: bool) -> None:
    summaries = [_summarize(animal) for animal in animals]
    if as_json:
        print(json.dumps(summaries, indent=2))
    elif not animals:
        print("There is no animal yet. Add one with: bmiloop subjects NAME --add")
    else:
        columns = "Animal", "Sessions", "Last", "Today (ml)", "Daily cap (ml)", "Weight (g)"
        rows = [tuple(_cell(*item) for item in each.items()) for each in summaries]
        print(*_lines(Table(columns, rows)), sep="\n")


def _cell(key: str, value: object) -> str:
    if isinstance(value, float):
        return f"{round(value, 2):g}"
    return "" if value is None else str(value)[: 10 if key == "last_session" else None]


def _describe(animal: Animal) -> Iterator[str]:
    yield describe_day(animal, date.today())
    columns, rows = session_table(animal)
    folders = (tally.folder for tally in animal.sessions)
    sessions = Table(
        (*columns[:-1], "Folder", columns[-1]),
        [(*row[:-1], folder, row[-1]) for row, folder in zip(rows, folders, strict=True)],
    )
    notes = Table(("Notes on the animal",), [(note,) for note in animal.notes])
    for table in (sessions, day_table(animal), electrode_table(animal), notes):
        if table.rows:
            yield from ("", *_lines(table))


def _lines(table: Table) -> Iterator[str]:
    rows = [table.columns, *table.rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        yield "  ".join(map(str.ljust, row, widths)).rstrip()
