"""`bmiloop.analyze`: the numbers of `bmiloop analyze`, for a notebook or a script."""

import os
import warnings
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Any

from bmiloop.errors import InputError
from bmiloop.results import analyses
from bmiloop.results.decoding.session import DecodingResults
from bmiloop.results.jobs import ignore_progress, run_jobs, run_jobs_here
from bmiloop.results.keywords import read_keywords
from bmiloop.results.load import load_dataset
from bmiloop.results.member import Member
from bmiloop.results.options import Options, require_analysis, unused_warnings
from bmiloop.results.targets import with_own_target


def analyze(
    kind: str, paths: str | os.PathLike[str] | Iterable[str | os.PathLike[str]], **options: Any
) -> dict[str, Any]:
    r"""Give the numbers that `bmiloop analyze` puts in results.json. Nothing is drawn or written.

    Parameters
    ----------
    kind : {"conditioning", "states", "dictionary", "decoding"}
        Which analysis to run.
    paths : str or Path, or a list of them
        Sessions or recordings. Several make a cohort, whose sessions are analysed one after
        another in this process.
    **options
        The command's flags, with underscores for hyphens:

        - `target`: a unit's name or number.
        - `side`: "up" or "down", for the change of its rate that was rewarded.
        - `targets`: the path of a CSV table with each session's target and side.
        - `units`: a list or a range of names or numbers, or text such as "1-20,25".
        - `blocks`, `trials`, `epochs`, `behavior`, `groups`: the paths of CSV tables.
        - `feature`: a column of `behavior`, or a list of them.
        - `during`: the label of the epochs to decode in.
        - `bin_ms`: the width of a bin, in milliseconds.
        - `from_start`: True if the tables count time from the recording's start.
        - `sample_rate`: in Hz, where a file's times are sample numbers.
        - `time_unit`: "s", "ms", "us" or "samples", if a file does not say.
        - `select`: the MATLAB variable, the sheet or the table that holds the spikes.
        - `settings`: for a file of voltage, a dictionary of the keys that `--set` takes.
        - `gpfa`: False leaves out the state space, which is slow.
        - `resamples` (1000) and `seed` (0): for all that is random.
        - `scheduler`: the address of a Dask scheduler, to run a cohort on.

    Returns
    -------
    dict
        The keys and nesting of results.json, without its sentences (`answer`) and `provenance`.
        Arrays are lists, and an undefined number is None. `skipped` says why any part was not
        done, and a cohort's `failed` why any session was left out.

    Raises
    ------
    InputError
        If the kind or an option is unknown, or a value or a file cannot be used.

    Examples
    --------
    A unit that fires at 2 Hz during a minute of rest, and at 10 Hz in the BMI block. With no
    other unit to show what drift does, that cannot be called learning:

    >>> import pathlib, tempfile
    >>> import bmiloop
    >>> times_s = [n / 2 for n in range(120)] + [60 + n / 10 for n in range(601)]
    >>> rows = "".join(f"7,{time_s:.1f}\n" for time_s in times_s)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     spikes, blocks = pathlib.Path(folder, "spikes.csv"), pathlib.Path(folder, "blocks.csv")
    ...     _ = spikes.write_text("unit,time_s\n" + rows)
    ...     _ = blocks.write_text("kind,start_s,stop_s\nrest,0,60\nbmi,60,120\n")
    ...     target = bmiloop.analyze("conditioning", spikes, target=7, blocks=blocks)["target"]
    >>> target["baseline_hz"], target["last_third_hz"], target["rate_changed"], target["learned"]
    (2.0, 10.0, True, None)
    """
    require_analysis(kind)
    chosen, scheduler = read_keywords(options)
    found = _read_paths(paths)
    is_cohort = len(found) > 1 or scheduler is not None
    for warning in unused_warnings(kind, chosen, is_cohort):
        warnings.warn(warning, stacklevel=2)
    if not is_cohort:
        return _analyze_one(kind, found[0], with_own_target(chosen, found[0])).numbers

    plan = analyses.plan_cohort(found, chosen)
    jobs = {name: partial(_analyze_one, kind, *inputs) for name, inputs in plan.items()}
    if scheduler is None:
        # A worker process would import the caller's script again, and so run it again.
        members, failures = run_jobs_here(jobs)
    else:
        members, failures = run_jobs(jobs, scheduler, ignore_progress)
    results = analyses.analyze_cohort(kind, members, failures, chosen)
    for name, reason in failures.items():
        warnings.warn(f"{name} was left out: {reason}", stacklevel=2)
    return analyses.cohort_numbers(results, members, failures)


def _analyze_one(kind: str, path: Path, options: Options) -> Member:
    data = load_dataset(path, options)
    results = analyses.analyze_session(kind, data, options)
    windows = results.windows if isinstance(results, DecodingResults) else {}
    return Member(path, analyses.session_numbers(results, data), windows)


def _read_paths(paths: Any) -> list[Path]:
    is_many = isinstance(paths, Iterable) and not isinstance(paths, str | bytes)
    given = list(paths) if is_many else [paths]
    if not given:
        raise InputError("There is nothing to analyse: the list of paths is empty.")
    for path in given:
        if not isinstance(path, str | os.PathLike):
            raise InputError(
                f"Give the path of a session or a recording, not a {type(path).__name__}."
            )
    return [Path(path) for path in given]
