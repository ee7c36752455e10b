"""One analysis of one session, or of many."""

import re
from collections.abc import Callable, Sequence
from functools import partial
from importlib import import_module
from pathlib import Path
from threading import Lock
from typing import Any

from msgspec.structs import asdict, replace

from bmiloop.errors import InputError
from bmiloop.report.dataset import load_dataset
from bmiloop.report.jobs import Results, claim, fingerprint, finished, read_results, run_jobs
from bmiloop.report.options import Options
from bmiloop.report.page import NO_ANSWER, Report, format_count
from bmiloop.report.style import paper_style
from bmiloop.report.tables import find_table

_TABLES = "blocks", "trials", "epochs", "behavior"
_DRAWING = Lock()  # Matplotlib's settings are global, and a Dask worker may have threads


def analyze_session(
    analysis: str,
    path: Path,
    options: Options,
    folder: Path,
    on_progress: Callable[[float], None] = lambda fraction: None,
) -> Results:
    stamp = fingerprint(analysis, options, _file_states(path, options))
    if results := finished(folder, stamp):
        return results
    data = load_dataset(path, options)
    claim(folder)
    report = Report(folder, f"bmiloop {analysis}: {path.resolve().name}", on_progress)
    with _DRAWING, paper_style():
        _module(analysis).analyze(data, options, report)
    report.answer = report.answer or [NO_ANSWER]
    if data.warnings:
        report.results["warnings"] = data.warnings
        report.answer += data.warnings
    if data.damage:
        report.results["damage"] = data.damage
        report.answer.append(f"The session is damaged. {' '.join(data.damage)}")
    report.save({"path": str(path), "options": asdict(options), "fingerprint": stamp})
    return read_results(folder)


def analyze_cohort(
    analysis: str,
    paths: Sequence[Path],
    options: Options,
    folder: Path,
    scheduler: str | None,
    on_progress: Callable[[float], None],
) -> Results:
    claim(folder)
    jobs = {
        name: partial(
            analyze_session,
            analysis,
            path,
            _located(options, path),
            folder.resolve() / "sessions" / name,
        )
        for name, path in _name_sessions(paths).items()
    }
    sessions, failures = run_jobs(jobs, scheduler, on_progress)
    if not sessions:
        raise InputError("No session could be analysed.\n" + "\n".join(failures.values()))
    report = Report(folder, f"bmiloop {analysis}: {format_count(len(sessions), 'session')}")
    with paper_style():
        _module(analysis).summarize(sessions, options, report)
    with report.section("Sessions"):
        for name, results in sessions.items():
            report.link(f"{name}: {results['answer'][0]}", f"sessions/{name}/report.html")
        for name, reason in failures.items():
            report.say(f"{name} was left out: {reason}")
    report.answer = report.answer or [NO_ANSWER]
    for name, results in sessions.items():
        report.answer += [f"{name}: {warning}" for warning in results.get("warnings", [])]
        if damage := results.get("damage"):
            report.answer.append(f"{name} is damaged. {' '.join(damage)}")
    if failures:
        report.answer.append(f"Left out, because they could not be read: {', '.join(failures)}.")
    report.results |= {"sessions": list(sessions), "failed": failures}
    report.save({"options": asdict(options)})
    return read_results(folder)


def _module(analysis: str) -> Any:
    return import_module(f"bmiloop.report.{analysis}")


def _located(options: Options, path: Path) -> Options:
    """A worker may have another working folder."""
    given = {key: name for key in _TABLES if (name := getattr(options, key))}
    return replace(
        options, **{k: str(find_table(name, path).resolve()) for k, name in given.items()}
    )


def _name_sessions(paths: Sequence[Path]) -> dict[str, Path]:
    """By the fewest last parts of their paths that tell them apart. One given twice counts once."""
    unique = list(dict.fromkeys(path.resolve() for path in paths))
    for n_parts in range(1, 5):
        names = [re.sub(r"[^\w.-]+", "_", "-".join(path.parts[-n_parts:])) for path in unique]
        if len({name.lower() for name in names}) == len(unique):
            return dict(zip(names, unique, strict=True))
    return {
        f"{n + 1}-{name}": path for n, (name, path) in enumerate(zip(names, unique, strict=True))
    }


def _file_states(path: Path, options: Options) -> list[tuple[str, int, int]]:
    tables = [find_table(name, path) for key in _TABLES if (name := getattr(options, key))]
    files = [*(sorted(path.iterdir()) if path.is_dir() else [path]), *tables]
    stats = ((str(file.resolve()), file.stat()) for file in files if file.is_file())
    return [(name, stat.st_size, stat.st_mtime_ns) for name, stat in stats]
