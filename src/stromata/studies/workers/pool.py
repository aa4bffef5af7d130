"""Do jobs on local worker processes, and hand back each outcome as it arrives."""

import itertools
import queue
from collections.abc import Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from typing import Protocol

from stromata.studies.workers.backlog import Backlog
from stromata.studies.workers.cluster import cluster_pool
from stromata.studies.workers.jobs import Job, Reply, Result, Warnings, reply_to
from stromata.support.errors import InputError
from stromata.support.machine import available_cores, gigabytes, shared_memory_limit
from stromata.support.worker_process import WorkerDied, WorkerProcess

# A worker may be killed through no fault of its job, so the job gets another try.
TRIES = 2
MOST_WORKERS = 1024
# Enough to see several seeds of a sweep at once.
JOBS_AHEAD = 2000
THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS")
# A worker's interpreter and libraries.
WORKER_BYTES = 3e8
# On Windows, Ctrl-C is noticed only when a wait ends.
WAKE_SECONDS = 0.2

Outcome = tuple[Job, Result | str]


class Pool(Protocol):
    def outcomes(self, jobs: Iterable[Job]) -> Iterator[Outcome]:
        """Yield in any order. Only a bounded number of jobs is drawn ahead, so memory stays flat."""


class _Worker:
    """Its process starts with the first job, and again after a crash."""

    def __init__(self) -> None:
        self._process: WorkerProcess | None = None
        self._stopped = False

    def perform(self, job: Job) -> Reply:
        failure = "the study was stopped"
        for _ in range(TRIES):
            if self._stopped:
                break
            self._process = self._process or WorkerProcess(dict.fromkeys(THREAD_VARIABLES, "1"))
            if self._stopped:  # While the process started.
                self._process.end()
            try:
                return self._process.call(reply_to, job)
            except WorkerDied as death:
                self._process, failure = None, str(death)
        return Reply(failure)

    def stop(self) -> None:
        self._stopped = True
        if process := self._process:
            process.end()


class LocalPool:
    def __init__(self, count: int) -> None:
        self._workers = [_Worker() for _ in range(count)]
        self._idle: queue.SimpleQueue[_Worker] = queue.SimpleQueue()
        for worker in self._workers:
            self._idle.put(worker)
        self._threads, self._warnings = ThreadPoolExecutor(count), Warnings()

    def _perform_next(self, backlog: Backlog) -> tuple[Job, Reply]:
        worker = self._idle.get()
        try:
            job = backlog.take(worker)
            return job, worker.perform(job)
        finally:
            self._idle.put(worker)

    def outcomes(self, jobs: Iterable[Job]) -> Iterator[Outcome]:
        jobs, backlog, unfinished = iter(jobs), Backlog(), 0
        pending: set[Future[tuple[Job, Reply]]] = set()
        while True:
            for job in itertools.islice(jobs, JOBS_AHEAD - unfinished):
                backlog.add(job)
                unfinished += 1
            while len(pending) < min(unfinished, 2 * len(self._workers)):
                pending.add(self._threads.submit(self._perform_next, backlog))
            if not pending:
                return
            done, pending = wait(pending, WAKE_SECONDS, FIRST_COMPLETED)
            unfinished -= len(done)
            for job, reply in (future.result() for future in done):
                self._warnings.show(job, reply)
                yield job, reply.outcome

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)
        for worker in self._workers:
            worker.stop()
        self._threads.shutdown()


@contextmanager
def open_pool(workers: int | None, scheduler: str | None, bytes_per_run: float) -> Iterator[Pool]:
    """By default there is a worker for each core, or as many as the memory holds."""
    if scheduler is not None:
        if workers is not None:
            raise InputError("--workers counts local processes; with --scheduler, the cluster has its own")
        with cluster_pool(scheduler) as cluster:
            yield cluster
        return
    if workers is not None and not 1 <= workers <= MOST_WORKERS:
        raise InputError(f"workers must be 1 to {MOST_WORKERS}, not {workers}")
    limit = shared_memory_limit()
    room = max(int(limit.size / (bytes_per_run + WORKER_BYTES)), 1)
    if workers is not None and workers > room:
        raise InputError(
            f"a worker needs {gigabytes(bytes_per_run + WORKER_BYTES)}, and {limit},"
            f" which holds {room} workers, not {workers}"
        )
    pool = LocalPool(workers or min(available_cores(), room))
    try:
        yield pool
    finally:
        pool.close()
