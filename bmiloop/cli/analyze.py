"""`bmiloop analyze` and `sweep`."""

from pathlib import Path

from bmiloop.cli.output import progress_bar, warn
from bmiloop.cli.terminal import tell
from bmiloop.protocol import parse_settings
from bmiloop.report.analyses import report_cohort, report_session
from bmiloop.report.sweep import report_sweep
from bmiloop.results.options import Options, require_analysis, unused_warnings
from bmiloop.results.targets import with_own_target


def analyze_paths(
    analysis: str, paths: list[Path], options: Options, folder: Path, scheduler: str | None
) -> None:
    """Write the report of a session or a cohort, and print its answer and what was not done."""
    require_analysis(analysis)
    is_cohort = len(paths) > 1 or scheduler is not None
    warn(unused_warnings(analysis, options, is_cohort))
    with progress_bar("Analysing") as show:
        if is_cohort:
            results = report_cohort(analysis, paths, options, folder, scheduler, show)
        else:
            options = with_own_target(options, paths[0])
            results = report_session(analysis, paths[0], options, folder, show)
    warn(f"{name} was left out: {reason}" for name, reason in results.get("failed", {}).items())
    titles: dict[str, list[str]] = {}
    for title, why in results.get("skipped", {}).items():
        titles.setdefault(why, []).append(title)
    skipped = (f"Not done ({'; '.join(parts)}): {why}" for why, parts in titles.items())
    tell("\n".join([*results["answer"], *skipped, f"Report: {folder / 'report.html'}"]))


def sweep_protocol(
    name: str,
    settings: list[str],
    vary: list[str],
    n_seeds: int,
    folder: Path,
    scheduler: str | None,
) -> None:
    """Simulate a protocol over seeds and settings, and print its chance of success."""
    varied = {key: values.split(",") for key, values in parse_settings(vary).items()}
    with progress_bar("Simulating") as show:
        report = report_sweep(
            name, parse_settings(settings), varied, n_seeds, folder, scheduler, show
        )
    print(*report.answer, f"Report: {folder / 'report.html'}", sep="\n")
