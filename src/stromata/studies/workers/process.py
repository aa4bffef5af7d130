"""A local worker process: calls come in on standard input, and their results go out on standard output.

It is started afresh, never forked, so it inherits no lock or thread. A script that starts it needs no
`if __name__ == "__main__"`. It ends when its parent does, which the workers of loky and multiprocessing do not.
"""

import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import IO, Any

from stromata.support.errors import StromataError
from stromata.support.machine import collect_less_often

START = f"from {__name__} import serve; serve()"
SECONDS_TO_END = 5
# In a worker, the pipe to its parent.
_to_parent: list[IO[bytes]] = []


class WorkerDied(StromataError):
    pass


class WorkerProcess:
    """The parent's end."""

    def __init__(self, variables: Mapping[str, str] | None = None) -> None:
        paths = os.pathsep.join(os.path.abspath(entry) for entry in sys.path)  # noqa: PTH100
        environment = {**os.environ, **(variables or {}), "PYTHONPATH": paths}
        command = [sys.executable, "-P", "-c", START]
        self._process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment)

    @property
    def is_alive(self) -> bool:
        return self._process.poll() is None

    def call(self, function: Callable[..., Any], *arguments: Any, on_notice: Callable[[str], object] = print) -> Any:
        """The function is sent by name. `on_notice` gets whatever it gives to `notify_parent`."""
        assert self._process.stdin and self._process.stdout
        try:
            _send(self._process.stdin, (function, arguments))
            while True:
                is_result, message = pickle.load(self._process.stdout)
                if is_result:
                    return message
                on_notice(message)
        except (EOFError, OSError, ValueError, pickle.UnpicklingError):
            cause = f"exit status {self.end()}"
            raise WorkerDied(
                f"the worker process died ({cause}); it crashed, was killed, or ran out of memory"
            ) from None

    def end(self) -> int:
        """Let it tidy up first, and return its exit status."""
        assert self._process.stdin
        with suppress(OSError, subprocess.TimeoutExpired):
            self._process.stdin.close()
            self._process.wait(timeout=SECONDS_TO_END)
        self.kill()
        return self._process.wait()

    def kill(self) -> None:
        self._process.kill()


def _send(pipe: IO[bytes], message: object) -> None:
    pickle.dump(message, pipe)
    pipe.flush()


def notify_parent(text: str) -> None:
    _send(_to_parent[0], (False, text))


def serve() -> None:
    collect_less_often()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent decides what Ctrl-C stops.
    # On Windows, loading NumPy or SciPy hangs while a thread waits on standard input, so the jobs move off it.
    jobs = os.fdopen(os.dup(sys.stdin.fileno()), "rb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), sys.stdin.fileno())
    _to_parent.append(os.fdopen(os.dup(sys.stdout.fileno()), "wb"))
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # What a plugin prints must not mix with the results.
    from stromata.studies.workers.jobs import remove_scratch_folder

    inbox: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def listen() -> None:
        try:
            while True:
                inbox.put(pickle.load(jobs))
        finally:
            sys.stdout.flush()
            remove_scratch_folder()
            os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    while True:
        function, arguments = inbox.get()
        _send(_to_parent[0], (True, function(*arguments)))
