"""One study's worker goes on to the next, as a cluster's does. Starting one takes longer than most tests' studies."""

import os
import sys
import threading

from stromata.support.worker_process import WorkerProcess


class SharedWorker(WorkerProcess):
    """One that is stopped in the middle of a job, or that has died, is not kept."""

    spare, lock = None, threading.Lock()

    def __init__(self, variables):
        self._surroundings = (list(sys.path), {**os.environ, "PYTEST_CURRENT_TEST": ""})
        with self.lock:
            self._is_busy, spare, SharedWorker.spare = False, SharedWorker.spare, None
        if spare and spare.is_alive and spare._surroundings == self._surroundings:
            vars(self).update(vars(spare))
            return
        if spare:
            WorkerProcess.end(spare)
        super().__init__(variables)

    def call(self, *arguments):
        self._is_busy = True
        result = super().call(*arguments)
        self._is_busy = False
        return result

    def end(self):
        if self._is_busy or SharedWorker.spare not in (None, self):
            return super().end()
        SharedWorker.spare = self
        return 0
