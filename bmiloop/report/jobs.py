"""Run many jobs, on this machine's cores or on a Dask cluster, and skip those that are finished."""

import hashlib
import json
import os
import shutil
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Executor, ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager, suppress
from importlib.metadata import version
from multiprocessing import get_context
from pathlib import Path
from typing import Any, TypeAlias

from threadpoolctl import threadpool_limits

from bmiloop.errors import BmiloopError, InputError
from bmiloop.extras import naming_extras
from bmiloop.session.writer import require_new

Results: TypeAlias = dict[str, Any]
Sessions: TypeAlias = dict[str, Results]  # by name
Job: TypeAlias = Callable[[], Results]

_MARK = ".bmiloop-results"
_WRITTEN = "results.json", "report.html", "figures", "tables"


def claim(folder: Path) -> None:
    """Make a folder of results, or clear the report in one that we made. Refuse any other."""
    if not (folder / _MARK).exists():
        require_new(folder)
        folder.mkdir(parents=True, exist_ok=True)
        (folder / _MARK).touch()
    for path in (folder / name for name in _WRITTEN):
        shutil.rmtree(path) if path.is_dir() else path.unlink(missing_ok=True)


def fingerprint(*inputs: object) -> str:
    return hashlib.sha256(repr((version("bmiloop"), inputs)).encode()).hexdigest()[:16]


def read_results(folder: Path) -> Results:
    results: Results = json.loads((folder / "results.json").read_text("utf-8"))
    return results


def finished(folder: Path, wanted: str) -> Results | None:
    """The results in this folder, if they came from the same inputs."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        results = read_results(folder)
        if results["provenance"]["fingerprint"] == wanted and (folder / "report.html").is_file():
            return results
    return None


def run_jobs(
    jobs: Mapping[str, Job], scheduler: str | None, on_progress: Callable[[float], None]
) -> tuple[dict[str, Results], dict[str, str]]:
    """The results and the failures, each in the order of the jobs."""
    outcomes: dict[str, Results | str] = {}
    with _executor(scheduler, len(jobs)) as executor:
        names = {executor.submit(_attempt, job): name for name, job in jobs.items()}
        for future in as_completed(names):
            try:
                outcomes[names[future]] = future.result()
            except BrokenProcessPool:
                outcomes[names[future]] = "A worker died, perhaps for lack of memory. Run it again."
            except Exception as error:  # Dask has many ways to lose a task
                outcomes[names[future]] = f"The cluster failed ({error!r}). Run it again."
            on_progress(len(outcomes) / len(jobs))
    ordered = [(name, outcomes[name]) for name in jobs]
    results = {name: outcome for name, outcome in ordered if not isinstance(outcome, str)}
    return results, {name: outcome for name, outcome in ordered if isinstance(outcome, str)}


def _attempt(job: Job) -> Results | str:
    try:
        # One thread each, which also makes sums the same wherever a job runs.
        with naming_extras(), threadpool_limits(1):
            return job()
    except (BmiloopError, OSError) as error:
        return str(error)
    except Exception as error:
        return f"bmiloop has a fault ({error!r}). Please report it."


@contextmanager
def _executor(scheduler: str | None, n_jobs: int) -> Iterator[Executor]:
    if scheduler is None:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        pool = ProcessPoolExecutor(min(cores or 1, n_jobs), get_context("spawn"))
        try:
            yield pool
        finally:
            pool.shutdown(cancel_futures=True)
        return
    from distributed import Client

    try:
        client = Client(scheduler, timeout=10)
    except (OSError, ValueError):
        raise InputError(
            f"No Dask scheduler answers at {scheduler}. Start one with `dask scheduler`, and give "
            "the address that it prints."
        ) from None
    with client:
        yield client.get_executor(pure=False)
