"""The dialog in which a scenario is picked or uploaded."""

import asyncio
from collections.abc import Callable
from functools import partial
from pathlib import Path

from nicegui import events, ui

from stromata.scenario.descriptions import scenarios_by_group
from stromata.scenario.loading import load_scenario
from stromata.scenario.scenario import Scenario
from stromata.scenario.toml_files import MOST_BYTES
from stromata.studio.draft import Draft, from_gallery, from_upload
from stromata.studio.widgets import box, text
from stromata.studio.worker import message_of

PICTURES, PICTURES_PATH = Path(__file__).with_name("pictures"), "/pictures"
FIRST = "small-tumor"


class Gallery(ui.dialog):
    """`own` is the scenario of the command line."""

    def __init__(self, own: str | None, on_open: Callable[[Draft], None]) -> None:
        super().__init__()
        self._on_open = on_open
        self._first = partial(load_scenario, own) if own else partial(from_gallery, FIRST)
        self.props("transition-duration=0")
        with self, box("gallery"):
            with box("gallery-head"):
                text("Pick a scenario", "title")
                self._upload = ui.upload(
                    auto_upload=True,
                    max_file_size=MOST_BYTES,
                    on_upload=self._uploaded,
                    on_rejected=lambda: self._refuse(f"A scenario has at most {MOST_BYTES // 2**20} MiB."),
                ).classes("hidden")
                ui.button("Open a TOML file", icon="upload_file").props("outline no-caps").on(
                    "click", js_handler=f"() => getElement({self._upload.id}).$refs.qRef.pickFiles()"
                )
                ui.button(icon="close", on_click=self.close).props("flat round aria-label=Close")
            self._fault = text("", "banner failure")
            with box("gallery-body"):
                if own:
                    text("From the command line", "group")
                    self._card(Path(own).name, "Click to read it again", self._first, f"{Path(own).name}.webp")
                for group, rows in scenarios_by_group().items():
                    text(group.capitalize(), "group")
                    for name, description in sorted(rows, key=lambda row: row[0] != FIRST):
                        self._card(name, description, partial(from_gallery, name), f"{name}.webp")

    def _card(self, name: str, description: str, load: Callable[[], Scenario], picture: str) -> None:
        with ui.element("button").classes("card").on("click", lambda: self._open(load)):
            if (PICTURES / picture).exists():
                ui.element("img").props.update(src=f".{PICTURES_PATH}/{picture}", alt="")
            else:
                ui.icon("blur_on")
            with box("card-text"):
                text(name, "name")
                text(description, "help")

    async def open_first(self, *, stay: bool) -> None:
        """`stay` leaves the gallery in front of the scenario."""
        await self._open(self._first, stay=stay)

    async def _uploaded(self, event: events.UploadEventArguments) -> None:
        self._upload.reset()
        await self._open(partial(from_upload, event.file.name, await event.file.read()))

    async def _open(self, load: Callable[[], Scenario], *, stay: bool = False) -> None:
        try:
            self._on_open(await asyncio.to_thread(lambda: Draft(load())))
        except Exception as error:
            self._refuse(message_of(error))
        else:
            self._fault.text = ""
            self.value = self.value and stay

    def _refuse(self, message: str) -> None:
        self._fault.text = message
        self.open()
