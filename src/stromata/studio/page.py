"""One browser tab: the form of a model beside its runs."""

import asyncio
from pathlib import Path
from typing import Any

from nicegui import background_tasks, ui

from stromata.studio.draft import Draft
from stromata.studio.form import Form
from stromata.studio.gallery import Gallery
from stromata.studio.results import Results
from stromata.studio.widgets import box, download, download_button, text

STYLES = [Path(__file__).with_name(name) for name in ("style.css", "results.css")]


class Page:
    def __init__(self) -> None:
        self._edited = asyncio.Event()
        self._draft: Draft | None = None
        self._client = ui.context.client

    async def open(self, own: str | None) -> None:
        for style in STYLES:
            ui.add_css(style.read_text(encoding="utf-8"))
        ui.colors(primary="#1f5fa8")
        gallery = Gallery(own, self._open_scenario)
        with box("studio"):
            header = self._add_header(gallery)
            self._form_box = box("form")
            self._results = Results(self._reset)
            with header:
                self._results.add_downloads()
        gallery.value = own is None
        await self._client.connected(timeout=60)
        tasks = [background_tasks.create(loop()) for loop in (self._keep_checking, self._results.keep_showing)]
        self._client.on_delete(lambda: self._close(tasks))
        await gallery.open_first(stay=own is None)

    def _close(self, tasks: list[asyncio.Task[Any]]) -> None:
        for task in tasks:
            task.cancel()
        self._results.close()

    def _add_header(self, gallery: Gallery) -> ui.element:
        with box("header") as header:
            text("stromata studio", "brand")
            self._name = ui.button(icon="grid_view", on_click=gallery.open).props("flat no-caps color=white")
            self._name.props("aria-label=Scenarios title='Pick another scenario'")
            self._description = text("", "description")
            download_button("Scenario", self._scenario)
        return header

    def _open_scenario(self, draft: Draft) -> None:
        self._draft, scenario = draft, draft.scenario
        self._name.text, self._description.text = scenario.name, scenario.description
        self._description.props["title"] = scenario.description
        with self._form_box.clear():
            self._form = Form(draft, self._edited.set)
        self._results.start(scenario, play=False)

    def _reset(self) -> None:
        if self._draft:
            self._results.start_again(self._draft.scenario)

    async def _keep_checking(self) -> None:
        while await self._edited.wait() and (draft := self._draft):
            self._edited.clear()
            faults = await asyncio.to_thread(draft.check)
            if draft is self._draft and not self._edited.is_set():
                self._form.show(faults)
                if faults:
                    self._results.hold(", ".join(dict.fromkeys(fault.key or "the scenario" for fault in faults)))
                else:
                    self._results.start(draft.scenario, play=True)

    def _scenario(self) -> None:
        if shown := self._draft:
            download(shown.scenario.to_toml().encode(), shown.scenario, ".toml")
