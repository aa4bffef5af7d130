"""Do jobs on a Dask cluster. A job carries its files and a result comes back whole, so no disk is shared."""

import itertools
import logging
import math
import os
import time
from collections.abc import Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from contextlib import contextmanager, suppress
from typing import Any

from stromata.studies.workers.jobs import Job, Reply, Result, Warnings, reply_to
from stromata.support.errors import InputError, StromataError
from stromata.support.extras import optional_import
from stromata.support.progress import log

CONNECT_SECONDS = 10
# How often the workers are counted, and how long a cluster may stay without any once it has had some.
COUNT_SECONDS, WAIT_SECONDS = 1.0, 300
WAIT_VARIABLE = "STROMATA_WORKER_WAIT_SECONDS"
# Jobs in flight for each of the cluster's threads, and at least, for a cluster that has yet to grow.
JOBS_PER_THREAD, LEAST_JOBS = 2, 16
KEPT = "The finished runs are kept; the same command goes on"


class _Headcount:
    """Counts the workers' threads. It waits for the first without limit, since a batch queue can take hours."""

    def __init__(self, client: Any, address: str, patience: float) -> None:
        self._client, self._address, self._patience = client, address, patience
        self.threads: int = sum(client.nthreads().values())
        self._counted = time.monotonic()
        self._give_up_at = math.inf
        if not self.threads:
            log.info(f"Waiting for the first worker of {address}, for as long as it takes; Ctrl-C stops.")

    def update(self, *, was_working: bool) -> None:
        if not (was_working and not self.threads) and time.monotonic() < self._counted + COUNT_SECONDS:
            return
        had_some = was_working or self.threads
        self.threads, self._counted = sum(self._client.nthreads().values()), time.monotonic()
        if self.threads:
            self._give_up_at = math.inf
        elif had_some:
            self._give_up_at = self._counted + self._patience
            log.warning(f"{self._address} has no workers left; waiting {self._patience:g} s for one to join")
        elif self._counted >= self._give_up_at:
            raise StromataError(
                f"{self._address} has had no workers for {self._patience:g} s ({WAIT_VARIABLE} sets this). {KEPT}"
            )


class ClusterPool:
    def __init__(self, client: Any, headcount: _Headcount, lost: tuple[type[BaseException], ...]) -> None:
        # Its futures are done only once the result is here. Dask's own can block on one that has died with its worker.
        self._executor = client.get_executor(pure=False)
        self._headcount, self._lost, self._warnings = headcount, lost, Warnings()

    def outcomes(self, jobs: Iterable[Job]) -> Iterator[tuple[Job, Result | str]]:
        jobs = iter(jobs)
        pending: dict[Future[Reply], Job] = {}
        while True:
            room = max(JOBS_PER_THREAD * self._headcount.threads, LEAST_JOBS)
            for job in itertools.islice(jobs, max(room - len(pending), 0)):
                with self._scheduler():
                    pending[self._executor.submit(reply_to, job)] = job
            if not pending:
                return
            done = wait(pending, COUNT_SECONDS, FIRST_COMPLETED).done
            for future in sorted(done, key=Future.cancelled):
                with self._scheduler():
                    error = future.exception()
                reply = Reply(f"the cluster could not run it: {error!r}") if error else future.result()
                self._warnings.show(job := pending.pop(future), reply)
                yield job, reply.outcome
            with self._scheduler():
                self._headcount.update(was_working=bool(done))

    @contextmanager
    def _scheduler(self) -> Iterator[None]:
        try:
            yield
        except self._lost as error:
            raise StromataError(f"the scheduler was lost{f' ({error})' if str(error) else ''}. {KEPT}") from None


def _patience() -> float:
    text = os.environ.get(WAIT_VARIABLE) or WAIT_SECONDS
    with suppress(ValueError):
        if float(text) >= 0:
            return float(text)
    raise InputError(f"{WAIT_VARIABLE} must be a number of seconds, or inf, not {text!r}")


@contextmanager
def cluster_pool(address: str) -> Iterator[ClusterPool]:
    distributed = optional_import("distributed", "dask[distributed]", "--scheduler")
    if not address.strip():
        raise InputError("--scheduler needs an address, such as tcp://127.0.0.1:8786")
    patience = _patience()
    try:
        client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address} ({error})") from None
    try:
        lost = (CancelledError, OSError, distributed.client.ClosedClientError)
        yield ClusterPool(client, _Headcount(client, address, patience), lost)
    finally:
        with distributed.utils.silence_logging_cmgr(logging.CRITICAL):  # It would log a traceback if it is cut off.
            client.close()
