"""Serve the studio until Ctrl-C."""

import multiprocessing
import os
import signal
import socket
import sys
import threading
import webbrowser
from pathlib import Path
from typing import Any

import uvicorn
from fastapi import FastAPI
from nicegui import app, ui

from stromata.studio import gallery
from stromata.studio.editing.keeping import Shelf, kept_folder
from stromata.studio.guard import HOST, Guard
from stromata.studio.page import Page
from stromata.support.errors import InputError

# In seconds: how long a page that has lost its connection keeps its runs.
RECONNECT_SECONDS = 30
ICON = (
    '<svg xmlns="http://www.w3.org/2000/svg" viewBox="-8 -8 16 16">'
    '<circle r="8" fill="#d62728"/><circle r="6" fill="#f0d442"/><circle r="3.5"/></svg>'
)


def serve(scenario: str | None, port: int | None, folder: Path | None, *, open_browser: bool) -> None:
    if folder and not folder.is_dir():
        raise InputError(f"--folder {folder}: there is no such folder")
    shelf, saving_folder = Shelf(scenario, kept_folder()), folder and folder.resolve()
    listener, site = _listen(port), FastAPI(openapi_url=None)
    guard = Guard(site, listener.getsockname()[1])

    @ui.page("/", response_timeout=60)
    async def index(work: str = "", start: str = "", pane: str = "") -> None:
        await Page(shelf, saving_folder).open(work, start, pane)

    app.add_static_files(gallery.PICTURES_PATH, gallery.PICTURES)
    ui.run_with(
        site,
        mount_path=f"/{guard.secret}",
        title="stromata studio",
        favicon=ICON,
        language="en-US",
        tailwind=False,
        binding_refresh_interval=None,
        reconnect_timeout=RECONNECT_SECONDS,
        message_history_length=100,
        gzip_middleware_factory=None,
        show_welcome_message=False,
    )
    quiet: dict[str, Any] = {"log_level": "warning", "access_log": False, "timeout_graceful_shutdown": 2}
    server = uvicorn.Server(uvicorn.Config(guard, proxy_headers=False, ws_per_message_deflate=False, **quiet))
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        print(f"The studio is at {guard.address}\nKeep this address to yourself. Ctrl-C ends it.", flush=True)
        if open_browser and _has_a_screen():
            threading.Thread(target=webbrowser.open, args=[guard.ticket()], daemon=True).start()
        server.run([listener])
    except KeyboardInterrupt:
        pass
    finally:
        for worker in multiprocessing.active_children():  # Python would wait for a run that never answers.
            worker.kill()


def _listen(port: int | None) -> socket.socket:
    if not 0 <= (port or 0) <= 65535:
        raise InputError(f"--port must be 1 to 65535, not {port}")
    try:
        return socket.create_server((HOST, port or 0))
    except OSError as error:
        cause = os.strerror(error.errno or 0)
        raise InputError(f"cannot listen on port {port}: {cause}; leave out --port to get a free one") from None


def _has_a_screen() -> bool:
    """Without one, a text browser might take over the terminal."""
    return sys.platform != "linux" or any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER")))
