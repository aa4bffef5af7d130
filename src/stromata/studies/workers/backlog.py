"""Deal out waiting jobs so that each worker stays with one seed, whose lattice it has already built."""

import threading
from collections import deque
from collections.abc import Hashable

from stromata.studies.workers.jobs import Job


class Backlog:
    def __init__(self) -> None:
        self._by_seed: dict[int | None, deque[Job]] = {}
        self._seed_of: dict[Hashable, int | None] = {}
        self._lock = threading.Lock()

    def add(self, job: Job) -> None:
        with self._lock:
            self._by_seed.setdefault(job.settings.get("run.seed"), deque()).append(job)

    def take(self, worker: Hashable) -> Job:
        """Prefer the worker's last seed, then the oldest that nobody has, then the one with most jobs left."""
        with self._lock:
            seed, taken = self._seed_of.get(worker), set(self._seed_of.values())
            if seed not in self._by_seed:
                seed = next((each for each in self._by_seed if each not in taken), None)
            if seed not in self._by_seed:
                seed = max(self._by_seed, key=lambda each: len(self._by_seed[each]))
            self._seed_of[worker] = seed
            job = self._by_seed[seed].popleft()
            if not self._by_seed[seed]:
                del self._by_seed[seed]
            return job
