"""A protocol's chance of success on the simulated cortex, over seeds and settings."""

import shutil
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from bmiloop.errors import BmiloopError
from bmiloop.offline.simulate import simulate
from bmiloop.protocol import Protocol
from bmiloop.report.analyses import report_session
from bmiloop.report.folder import claim, fingerprint
from bmiloop.report.page import Report
from bmiloop.report.style import BLUE, GREY, INK, RED, paper_style
from bmiloop.results.jobs import Progress, run_jobs
from bmiloop.results.numbers import Numbers, plain
from bmiloop.results.options import Options
from bmiloop.results.sweep import Setting, chance_of_learning, vary_protocol

_COLUMNS = {
    "setting": "Setting",
    "runs": "Runs",
    "learned": "Learned",
    "chance": "Chance",
    "low": "95% from",
    "high": "to",
}


def report_sweep(
    name: str,
    settings: Mapping[str, str],
    varied: Mapping[str, Sequence[str]],
    n_seeds: int,
    folder: Path,
    scheduler: str | None,
    on_progress: Progress,
) -> Report:
    """Simulate every combination of the varied keys with every seed, and report the verdicts."""
    protocols = vary_protocol(name, settings, varied, n_seeds)
    claim(folder)
    jobs = {}
    for label, protocol in protocols.items():
        for seed in range(n_seeds):
            place = folder.resolve() / "runs" / fingerprint(protocol, seed)
            jobs[f"{label} / seed {seed}"] = partial(_run, protocol, seed, place)
    runs, failures = run_jobs(jobs, scheduler, on_progress)
    if not runs:
        raise BmiloopError(f"No simulation could be run. {next(iter(failures.values()))}")
    by_label: dict[str, list[Numbers]] = {}
    for job, run in runs.items():
        by_label.setdefault(job.rpartition(" / ")[0], []).append(run)
    found = [chance_of_learning(label, own) for label, own in by_label.items()]

    report = Report(folder, f"bmiloop sweep: {name}")
    report.heading("Chance of success")
    with paper_style():
        method = "A: share of seeds that learned (Wilson's 95% interval). B: each seed, red if so."
        report.figure("chance", _draw(found), method)
    report.table("chance", _COLUMNS, ([getattr(each, key) for key in _COLUMNS] for each in found))
    report.heading("Runs")
    for job, run in runs.items():
        run_name = Path(run["provenance"]["path"]).parent.name
        report.link(f"{job}: {run['answer'][0]}", f"runs/{run_name}/report/report.html")
    report.answer = [
        f"The target learned in {sum(each.learned for each in found)} of {len(runs)} runs.",
        *(f"{each.setting}: {each.learned} of {each.runs}." for each in found),
        *(f"{job} failed: {reason}" for job, reason in failures.items()),
    ]
    provenance = {"seeds": f"0 to {n_seeds - 1}", "settings": dict(settings)}
    report.save({"settings": plain(found), "failed": failures}, provenance)
    return report


def _run(protocol: Protocol, seed: int, folder: Path) -> Numbers:
    """Simulate and report one run. The session gets its name only once it is whole."""
    if not (session := folder / "session").exists():
        shutil.rmtree(unfinished := folder / "unfinished", ignore_errors=True)
        simulate(protocol, seed, unfinished)
        unfinished.rename(session)
    return report_session("conditioning", session, Options(), folder / "report")


def _draw(settings: list[Setting]) -> Figure:
    figure = Figure((9, 1.4 + 0.45 * len(settings)))
    chance_axes, index_axes = figure.subplots(1, 2, sharey=True)
    for row, each in enumerate(settings):
        chance_axes.plot([each.low, each.high], [row, row], "-", each.chance, row, "o", color=BLUE)
        colours = np.where(each.verdicts, RED, GREY)
        index_axes.scatter(each.indices, [row] * each.runs, c=colours, alpha=0.7)
    chance_axes.set_yticks(range(len(settings)), [each.setting for each in settings])
    chance_axes.set(
        xlabel="Chance of learning", xlim=(-0.03, 1.03), ylim=(len(settings) - 0.5, -0.5)
    )
    index_axes.set(xlabel="Target's change in rate (index)", xlim=(-1, 1))
    index_axes.axvline(0, color=INK, linewidth=0.8)
    return figure
