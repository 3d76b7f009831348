"""Running flights and inversions side by side, each only if its stored result is out of date."""

import multiprocessing
import sys
import time
import traceback
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import NamedTuple

from msgspec.structs import replace
from threadpoolctl import threadpool_limits

import steering
from benchmarks.validation import flights, store
from benchmarks.validation.cases import Case
from benchmarks.validation.sets import SETS
from benchmarks.validation.store import Stored


class Job(NamedTuple):
    path: Path  # of its result
    make: Callable[[], Stored]

    @property
    def failure(self) -> Path:
        """The file that holds the error of its last attempt, if that failed."""
        return self.path.with_suffix(".failed")

    @property
    def is_current(self) -> bool:
        return self.path.is_file() and store.load(self.path).code == store.code_version()


def flight_job(out: Path, case: Case) -> Job:
    kind = f"{case.conditions.replace(',', '+')}-{case.policy}-{case.seconds}s"
    path = store.path_of(out, kind, f"{case.site}-{case.leak:02}", case.overrides)
    return Job(path, partial(flights.fly, case))


def set_jobs(out: Path, name: str, overrides: tuple[str, ...] = ()) -> list[Job]:
    return [
        Job(store.path_of(out, name, member, overrides), partial(_member, name, member, overrides))
        for member in SETS[name].members()
    ]


def run(jobs: Sequence[Job], processes: int, again: bool = False) -> Iterator[Stored | None]:
    """Yield each job's result in order, or None if it failed."""
    work = partial(_run_one, again=again)
    if processes == 1:
        yield from map(work, jobs)
        return
    pool = ProcessPoolExecutor(processes, multiprocessing.get_context("spawn"))
    try:
        yield from pool.map(work, jobs)
    finally:
        pool.shutdown(cancel_futures=True)


def _member(name: str, member: str, overrides: tuple[str, ...]) -> Stored:
    return Stored(runs=SETS[name].run(member, overrides))


def _run_one(job: Job, again: bool) -> Stored | None:
    """One failure must not lose an hour's work, so it is reported and the other jobs go on."""
    if not again and job.is_current:
        return store.load(job.path)
    stamp = {"code": store.code_version(), "commit": store.commit()}
    start = time.process_time()
    job.path.parent.mkdir(parents=True, exist_ok=True)
    try:
        with threadpool_limits(1):
            made = job.make()
    except Exception as error:
        cause = str(error) if isinstance(error, steering.SteeringError) else traceback.format_exc()
        print(f"{job.path} failed: {cause}", file=sys.stderr)
        job.failure.write_text(cause)
        job.path.unlink(missing_ok=True)  # an older result must not stand in for it
        return None
    made = replace(made, cpu_s=time.process_time() - start, **stamp)
    store.save(job.path, made)
    job.failure.unlink(missing_ok=True)
    return made
