"""Run many jobs: in this process, on this machine's cores, or on a Dask cluster."""

import os
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Executor, ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from multiprocessing import get_context
from typing import NamedTuple, TypeAlias, TypeVar

from threadpoolctl import threadpool_limits

from bmiloop.errors import BmiloopError, InputError
from bmiloop.extras import naming_extras

T = TypeVar("T")
Progress: TypeAlias = Callable[[float], None]  # is told the fraction of the work that is done


class _Failure(NamedTuple):
    """Why a job gave no result, in a sentence for the user."""

    reason: str


def ignore_progress(fraction: float) -> None:
    """Stand in for a progress bar where there is none."""


def run_jobs(
    jobs: Mapping[str, Callable[[], T]], scheduler: str | None, on_progress: Progress
) -> tuple[dict[str, T], dict[str, str]]:
    """Run the jobs in worker processes. Give the results and the failures, in the jobs' order."""
    outcomes: dict[str, T | _Failure] = {}
    with _executor(scheduler, len(jobs)) as executor:
        names = {executor.submit(_attempt, job): name for name, job in jobs.items()}
        for future in as_completed(names):
            name = names[future]
            try:
                outcomes[name] = future.result()
            except BrokenProcessPool:
                outcomes[name] = _Failure(
                    "A worker died, perhaps for lack of memory. Run it again."
                )
            except Exception as error:  # Dask raises many kinds of error when it loses a task
                outcomes[name] = _Failure(f"The cluster failed ({error!r}). Run it again.")
            on_progress(len(outcomes) / len(jobs))
    return _split({name: outcomes[name] for name in jobs})


def run_jobs_here(jobs: Mapping[str, Callable[[], T]]) -> tuple[dict[str, T], dict[str, str]]:
    """Do as `run_jobs`, but one job after another in this process."""
    return _split({name: _attempt(job) for name, job in jobs.items()})


def _split(outcomes: Mapping[str, T | _Failure]) -> tuple[dict[str, T], dict[str, str]]:
    results = {name: each for name, each in outcomes.items() if not isinstance(each, _Failure)}
    failures = {name: each.reason for name, each in outcomes.items() if isinstance(each, _Failure)}
    return results, failures


def _attempt(job: Callable[[], T]) -> T | _Failure:
    try:
        # With one thread, sums are added in the same order, and so round alike, on any worker.
        with naming_extras(), threadpool_limits(1):
            return job()
    except (BmiloopError, OSError) as error:
        return _Failure(str(error))
    except Exception as error:
        return _Failure(f"bmiloop has a fault ({error!r}). Please report it.")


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
