"""A protocol's chance of success on the simulated cortex, over seeds and settings."""

import shutil
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy import stats

from bmiloop.errors import BmiloopError, InputError
from bmiloop.offline.simulate import simulate
from bmiloop.protocol import Protocol, load_protocol
from bmiloop.report.cohort import analyze_session
from bmiloop.report.jobs import Results, claim, fingerprint, run_jobs
from bmiloop.report.options import Options
from bmiloop.report.page import Report
from bmiloop.report.style import BLUE, GREY, INK, RED, paper_style

_MOST_RUNS = 100_000


def sweep(
    name: str,
    settings: Mapping[str, str],
    varied: Mapping[str, Sequence[str]],
    n_seeds: int,
    folder: Path,
    scheduler: str | None,
    on_progress: Callable[[float], None],
) -> Report:
    if n_seeds * np.prod([float(len(values)) for values in varied.values()]) > _MOST_RUNS:
        raise InputError(f"That is more than {_MOST_RUNS:,} runs. Use fewer seeds or values.")
    protocols = {}
    for values in product(*varied.values()):
        changes = dict(zip(varied, values, strict=True))
        label = ", ".join(f"{key}={value}" for key, value in changes.items()) or name
        protocols[label] = load_protocol(name, {**settings, **changes})
    claim(folder)
    runs = folder.resolve() / "runs"
    jobs = {
        f"{label} / seed {seed}": partial(_run, protocol, seed, runs / fingerprint(protocol, seed))
        for (label, protocol), seed in product(protocols.items(), range(n_seeds))
    }
    results, failures = run_jobs(jobs, scheduler, on_progress)
    targets = {
        label: [run["target"] for job, run in results.items() if job.rpartition(" / ")[0] == label]
        for label in protocols
    }
    if not any(targets.values()):
        raise BmiloopError(f"No simulation could be run. {next(iter(failures.values()))}")
    report = Report(folder, f"bmiloop sweep: {name}")
    with paper_style():
        _summarize(report, {label: found for label, found in targets.items() if found})
    with report.section("Runs"):
        for job, run in results.items():
            place = Path(run["provenance"]["path"]).parent.name
            report.link(f"{job}: {run['answer'][0]}", f"runs/{place}/report/report.html")
    report.answer += [f"{job} failed: {reason}" for job, reason in failures.items()]
    report.results["failed"] = failures
    report.save({"seeds": f"0 to {n_seeds - 1}", "settings": dict(settings)})
    return report


def _run(protocol: Protocol, seed: int, folder: Path) -> Results:
    if not (session := folder / "session").exists():
        shutil.rmtree(unfinished := folder / "unfinished", ignore_errors=True)
        simulate(protocol, seed, unfinished)
        unfinished.rename(session)
    return analyze_session("conditioning", session, Options(), folder / "report")


def _summarize(report: Report, targets: dict[str, list[Results]]) -> None:
    figure = Figure((9, 1.4 + 0.45 * len(targets)))
    chance_axes, index_axes = figure.subplots(1, 2, sharey=True)
    rows, every = [], [target for found in targets.values() for target in found]
    for row, (label, found) in enumerate(targets.items()):
        learned = [bool(target["learned"]) for target in found]
        low, high = stats.binomtest(sum(learned), len(found)).proportion_ci(method="wilson")
        rows.append((label, len(found), sum(learned), np.mean(learned), low, high))
        chance_axes.plot([low, high], [row, row], "-", np.mean(learned), row, "o", color=BLUE)
        indices = np.array([target["delta_fr_last_third"] for target in found], float)
        index_axes.scatter(indices, [row] * len(found), c=np.where(learned, RED, GREY), alpha=0.7)
    chance_axes.set_yticks(range(len(targets)), list(targets))
    chance_axes.set(
        xlabel="Chance of learning", xlim=(-0.03, 1.03), ylim=(len(targets) - 0.5, -0.5)
    )
    index_axes.set(xlabel="Target's change in rate (index)", xlim=(-1, 1))
    index_axes.axvline(0, color=INK, linewidth=0.8)
    columns = "setting", "runs", "learned", "chance", "low", "high"
    with report.section("Chance of success"):
        method = "Share of seeds that learned (Wilson's 95% interval); each seed, red if it did."
        report.figure("chance", figure, method)
        report.table("chance", columns, rows)
    report.results["settings"] = [dict(zip(columns, row, strict=True)) for row in rows]
    total = f"The target learned in {sum(row[2] for row in rows)} of {len(every)} runs."
    report.answer = [total, *(f"{row[0]}: {row[2]} of {row[1]}." for row in rows)]
