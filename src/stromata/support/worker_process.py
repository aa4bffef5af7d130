"""A local worker process: calls come in on standard input, and their results go out on standard output.

It is started afresh, never forked, so it inherits no lock or thread. A script that starts it needs no
`if __name__ == "__main__"`. It ends when its parent does, which the workers of loky and multiprocessing do not.
All its temporary files are in one folder, which it removes as it ends. If it is killed, its parent does.
"""

import os
import pickle
import queue
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
import uuid
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import IO, Any, NoReturn

from stromata.support.errors import StromataError
from stromata.support.machine import collect_less_often
from stromata.support.stopping import ENDING_SIGNALS

START = f"from {__name__} import serve; serve()"
SECONDS_TO_END, SECONDS_TO_NOTICE = 5, 0.5
# In a worker, the pipe to its parent.
_to_parent: list[IO[bytes]] = []


class WorkerDied(StromataError):
    pass


class WorkerProcess:
    """The parent's end. Nothing that a `quiet` one prints is shown."""

    def __init__(self, variables: Mapping[str, str] | None = None, *, quiet: bool = False) -> None:
        paths = os.pathsep.join(os.path.abspath(entry) for entry in sys.path)  # noqa: PTH100
        environment = {**os.environ, **(variables or {}), "PYTHONPATH": paths}
        self._scratch = Path(tempfile.gettempdir(), f"stromata-{uuid.uuid4().hex[:12]}")
        command = [sys.executable, "-P", "-c", START, str(self._scratch)]
        pipe, errors = subprocess.PIPE, subprocess.DEVNULL if quiet else None
        self._process = subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=errors, env=environment)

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
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(timeout=SECONDS_TO_END)
        shutil.rmtree(self._scratch, ignore_errors=True)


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
    scratch = Path(sys.argv.pop())
    inbox: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def leave(number: int, _: object = None) -> NoReturn:
        try:
            shutil.rmtree(scratch, ignore_errors=True)
            sys.stdout.flush()
        finally:
            os._exit(number)

    def listen() -> None:
        try:
            while True:
                inbox.put(pickle.load(jobs))
        finally:
            # The main thread tidies up if it can, since it could otherwise write a new file meanwhile.
            signal.raise_signal(signal.SIGTERM)
            inbox.put((leave, (signal.SIGTERM,)))
            time.sleep(SECONDS_TO_NOTICE)
            leave(signal.SIGTERM)

    for number in ENDING_SIGNALS:
        if number == signal.SIGTERM or signal.getsignal(number) == signal.SIG_DFL:  # `nohup` ignores SIGHUP.
            signal.signal(number, leave)
    scratch.mkdir(mode=0o700)
    tempfile.tempdir = str(scratch)
    threading.Thread(target=listen, daemon=True).start()
    try:
        while True:
            function, arguments = inbox.get()
            _send(_to_parent[0], (True, function(*arguments)))
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
