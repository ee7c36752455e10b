"""Write the report of any analysis, for one session or for a cohort."""

from collections.abc import Sequence
from functools import partial
from importlib import import_module
from pathlib import Path
from threading import Lock

from msgspec.structs import asdict

from bmiloop.report.decoding.windows import load_windows
from bmiloop.report.digest import digest_inputs
from bmiloop.report.folder import claim, fingerprint, finished, read_results
from bmiloop.report.notes import show_notes_and_changes, show_reading
from bmiloop.report.page import Report, format_count
from bmiloop.report.style import paper_style
from bmiloop.results import analyses
from bmiloop.results.jobs import Progress, ignore_progress, run_jobs
from bmiloop.results.load import load_dataset
from bmiloop.results.member import Member
from bmiloop.results.numbers import Numbers, Results
from bmiloop.results.options import Options
from bmiloop.session.log import is_session

NO_ANSWER = "These data support no answer; see below for why."

_DRAWING = Lock()  # Matplotlib's settings are global, and a Dask worker may have threads
_COMPUTING_SHARE = 0.7  # of the progress bar; the rest is drawing


def report_session(
    analysis: str,
    path: Path,
    options: Options,
    folder: Path,
    on_progress: Progress = ignore_progress,
) -> Numbers:
    """Analyse a session into `folder`, unless that is done already. Give its results.json."""
    # A recording may be spread over many files, so it is known by what they give when read.
    data = None if is_session(path) else load_dataset(path, options)
    stamp = fingerprint(analysis, options, digest_inputs(path, options, data))
    if stored := finished(folder, stamp):
        return stored
    data = data or load_dataset(path, options)
    claim(folder)
    results = analyses.analyze_session(
        analysis, data, options, lambda done: on_progress(_COMPUTING_SHARE * done)
    )
    report = Report(folder, f"bmiloop {analysis}: {path.resolve().name}")
    _show(f"{analysis}.session", report, results)
    if data.session:
        show_notes_and_changes(report, data.session)
    show_reading(report, data)
    report.answer += data.warnings
    if data.damage:
        report.answer.append(f"The session is damaged. {' '.join(data.damage)}")
    provenance = {"path": str(path), "options": asdict(options), "fingerprint": stamp}
    report.save(analyses.session_numbers(results, data), provenance)
    return read_results(folder)


def report_cohort(
    analysis: str,
    paths: Sequence[Path],
    options: Options,
    folder: Path,
    scheduler: str | None,
    on_progress: Progress,
) -> Numbers:
    """Write each session's report below `folder`, and then the cohort's. Give its results.json."""
    claim(folder)
    jobs = {
        name: partial(_report_member, analysis, *inputs, folder.resolve() / "sessions" / name)
        for name, inputs in analyses.plan_cohort(paths, options).items()
    }
    members, failures = run_jobs(jobs, scheduler, on_progress)
    results = analyses.analyze_cohort(analysis, members, failures, options)
    report = Report(folder, f"bmiloop {analysis}: {format_count(len(members), 'session')}")
    _show(f"{analysis}.cohort", report, results)
    report.heading("Sessions")
    for name, member in members.items():
        report.link(f"{name}: {member.numbers['answer'][0]}", f"sessions/{name}/report.html")
        report.answer += [f"{name}: {warning}" for warning in member.numbers.get("warnings", [])]
        if damage := member.numbers.get("damage"):
            report.answer.append(f"{name} is damaged. {' '.join(damage)}")
    for name, reason in failures.items():
        report.say(f"{name} was left out: {reason}")
    if failures:
        report.answer.append(f"Left out, because they could not be read: {', '.join(failures)}.")
    report.save(analyses.cohort_numbers(results, members, failures), {"options": asdict(options)})
    return read_results(folder)


def _report_member(analysis: str, path: Path, options: Options, folder: Path) -> Member:
    numbers = report_session(analysis, path, options, folder)
    return Member(path, numbers, load_windows(folder, numbers, options))


def _show(module: str, report: Report, results: Results) -> None:
    with _DRAWING, paper_style():
        import_module(f"bmiloop.report.{module}").show(report, results)
    report.answer = report.answer or [NO_ANSWER]
