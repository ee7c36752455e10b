"""`bmiloop analyze` and `sweep`."""

from pathlib import Path

from bmiloop.cli.options import ANALYSES
from bmiloop.cli.output import progress_bar, warn
from bmiloop.errors import InputError
from bmiloop.protocol import parse_settings
from bmiloop.report.cohort import analyze_cohort, analyze_session
from bmiloop.report.options import Options, unused_flags
from bmiloop.report.sweep import sweep


def analyze_paths(
    analysis: str, paths: list[Path], options: Options, folder: Path, scheduler: str | None
) -> None:
    if analysis not in ANALYSES:
        raise InputError(f"There is no analysis {analysis}. Choose from: {', '.join(ANALYSES)}.")
    is_cohort = len(paths) > 1 or scheduler is not None
    if unused := unused_flags(analysis, options, is_cohort):
        of = "a cohort" if is_cohort else "one session"
        warn([f"The {analysis} analysis of {of} does not use {' or '.join(unused)}."])
    with progress_bar("Analysing") as show:
        if is_cohort:
            results = analyze_cohort(analysis, paths, options, folder, scheduler, show)
        else:
            results = analyze_session(analysis, paths[0], options, folder, show)
    warn(f"{name} was left out: {reason}" for name, reason in results.get("failed", {}).items())
    titles: dict[str, list[str]] = {}
    for title, why in results.get("skipped", {}).items():
        titles.setdefault(why, []).append(title)
    skipped = (f"Not done ({'; '.join(parts)}): {why}" for why, parts in titles.items())
    print(*results["answer"], *skipped, f"Report: {folder / 'report.html'}", sep="\n")


def sweep_protocol(
    name: str,
    settings: list[str],
    vary: list[str],
    n_seeds: int,
    folder: Path,
    scheduler: str | None,
) -> None:
    varied = {key: values.split(",") for key, values in parse_settings(vary).items()}
    with progress_bar("Simulating") as show:
        report = sweep(name, parse_settings(settings), varied, n_seeds, folder, scheduler, show)
    print(*report.answer, f"Report: {folder / 'report.html'}", sep="\n")
