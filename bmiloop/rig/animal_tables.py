"""An animal's record as rows of text, the same in the terminal and in the start window."""

from typing import NamedTuple

from bmiloop.clock import format_duration, to_ns
from bmiloop.rig.animal import Animal
from bmiloop.rig.tally import Tally
from bmiloop.wording import counted

# What the plots of progress show: each is a field of `Day`, with its axis's label.
PROGRESS = {
    "rewards": "Rewards",
    "success_percent": "Success (%)",
    "threshold_hz": "Threshold (Hz)",
    "fluid_ml": "Fluid (ml)",
    "weight_g": "Weight (g)",
}


class Table(NamedTuple):
    """Headings, and rows with the oldest first."""

    columns: tuple[str, ...]
    rows: list[tuple[str, ...]]


def session_table(animal: Animal) -> Table:
    """A row for each of `animal.sessions`."""
    columns = "Began", "Protocol", "Length", "Target", "Hz", "Success", "Rewards", "ml", "Notes"
    return Table(columns, [_session_row(tally) for tally in animal.sessions])


def day_table(animal: Animal) -> Table:
    """A row for each of `animal.days`."""
    rows: list[tuple[str, ...]] = []
    for day in animal.days:
        fluid = _number(day.fluid_ml)
        if day.unmeasured_rewards:
            fluid += f" + {counted(day.unmeasured_rewards, 'reward')}"
        rows.append((str(day.day), fluid, _number(day.extra_ml or None), _number(day.weight_g)))
    return Table(("Day", "Fluid (ml)", "Of it by hand", "Weight (g)"), rows)


def electrode_table(animal: Animal) -> Table:
    """A row for each electrode that has ever been used. Its name comes first."""
    rows: list[tuple[str, ...]] = []
    for electrode in dict.fromkeys(use.electrode for use in animal.electrodes):
        uses = [use for use in animal.electrodes if use.electrode == electrode]
        units = ", ".join(dict.fromkeys(use.unit or "by hand" for use in uses))
        now = "released" if all(use.released for use in uses) else "used"
        rows.append((electrode, units, uses[0].time[:10], uses[-1].time[:10], now))
    return Table(("Electrode", "Units", "First", "Last", "Now"), rows)


def _session_row(tally: Tally) -> tuple[str, ...]:
    remarks = {
        "simulated or recorded": not tally.hardware,
        "rewards only logged": not tally.delivered,
        "not ended": not tally.finished,
        "only its targets are known": tally.rewards is None,
    }
    return (
        f"{tally.created[:10]} {tally.created[11:16]}",
        tally.protocol or "",
        "" if tally.duration_s is None else format_duration(to_ns(tally.duration_s)),
        tally.target or "",
        _number(tally.threshold_hz),
        f"{tally.successes} of {tally.trials}" if tally.trials else "",
        _number(tally.rewards),
        _number(tally.volume_ml),
        "; ".join([*(remark for remark, holds in remarks.items() if holds), *tally.notes]),
    )


def _number(value: float | None) -> str:
    return "" if value is None else f"{round(value, 2):g}"
