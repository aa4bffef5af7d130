"""One browser tab: the form of a model beside its runs."""

import asyncio
import json
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any
from urllib.parse import urlencode

from nicegui import background_tasks, events, ui

from stromata.scenario.scenario import Scenario
from stromata.studio.asking import Question
from stromata.studio.dialogs import KINDS, SINGLE_KINDS
from stromata.studio.editing.keeping import Shelf, new_key
from stromata.studio.editing.writing import short_text
from stromata.studio.form import Form
from stromata.studio.gallery import FIRST, Gallery
from stromata.studio.messages import message_of
from stromata.studio.pane import VIEWS, Pane
from stromata.studio.saving import ask_to_save
from stromata.studio.showing.results import Results
from stromata.studio.tab import EMPTY, OWN, Tab
from stromata.studio.widgets import Island, box, download, download_button, focus, icon_button, menu_items, text
from stromata.support.errors import InputError

STYLES = [Path(__file__).parent / name for name in ("style.css", "showing/results.css")]
SCRIPT = Path(__file__).with_name("keys.js")


class Page:
    """`folder` is where it may save."""

    def __init__(self, shelf: Shelf, folder: Path | None) -> None:
        self._shelf, self._folder, self._client = shelf, folder, ui.context.client
        self._edited, self._unkept = asyncio.Event(), asyncio.Queue[Tab]()
        self._tab: Tab | None = None
        self._running: Scenario | None = None
        self._query: dict[str, str] = {}

    async def open(self, work: str, start: str, view: str) -> None:
        """The arguments are those of its address."""
        for style in STYLES:
            ui.add_css(style.read_text(encoding="utf-8"))
        ui.add_head_html(f"<script>{SCRIPT.read_text(encoding='utf-8')}</script>")
        ui.colors(primary="#1f5fa8")
        ui.on("history", self._step_by_keys)
        self._gallery, self._question = Gallery(self._shelf, self._take), Question()
        with box("studio"):
            header = self._add_header()
            with Island("editor").box:
                self._add_tools()
                self._notice, self._unkept_note = box("notice"), text("", "banner failure")
                self._form_box = box("form")
            self._pane = Pane()
            self._results = Results(self._reset, lambda key: self._form.go_to(key))
            with header:
                self._results.add_downloads()
        await self._client.connected(timeout=60)
        loops = (self._keep_checking, self._keep_keeping, self._results.keep_showing)
        tasks = [background_tasks.create(loop()) for loop in loops]
        self._client.on_delete(lambda: self._close(tasks))
        self._pane.view = view if view in VIEWS else ""
        await self._open_first(work, start)

    async def _open_first(self, work: str, start: str) -> None:
        """Whatever fails, the page says why, and shows a scenario that does not."""
        shelf, take = self._shelf, self._gallery.take
        if work:
            if await take(lambda: Tab.resumed(shelf, shelf.read(work))):
                return
        elif start:
            if await take(partial(Tab.fresh, shelf, start)):
                return
        elif (kept := await asyncio.to_thread(shelf.latest)) and await take(partial(Tab.latest, shelf, kept)):
            return
        if not shelf.own:
            self._gallery.open()
        await take(partial(Tab.fresh, shelf, OWN if shelf.own else FIRST), stay=True)

    def _close(self, tasks: list[asyncio.Task[Any]]) -> None:
        for task in tasks:
            task.cancel()
        self._results.close()

    def _add_header(self) -> ui.element:
        with box("header") as header:
            text("stromata studio", "brand")
            self._name = ui.button(icon="grid_view", on_click=self._gallery.open).props("flat no-caps color=white")
            self._name.props("aria-label=Scenarios title='Pick another scenario'")
            self._description = text("", "description")
            download_button("Save", self._save).icon = "save"
            download_button("Scenario", self._download)
        return header

    def _add_tools(self) -> None:
        with box("tools"):
            with ui.button("Add", icon="add").props("unelevated dense no-caps aria-label=Add"):
                menu_items({title: partial(self._add, group) for group, title in (KINDS | SINGLE_KINDS).items()})
            self._undo = icon_button("undo", "Undo", partial(self._step, -1)).props("title='Undo (Ctrl-Z)'")
            self._redo = icon_button("redo", "Redo", partial(self._step, 1)).props("title='Redo (Ctrl-Shift-Z)'")
            self._views = {
                view: ui.button(view, on_click=partial(self._toggle, view)).props("flat dense no-caps").classes("view")
                for view in VIEWS
            }

    async def _take(self, make: Callable[[], Tab]) -> None:
        tab = await asyncio.to_thread(make)
        with self._form_box:
            holder = box("")
        try:
            with holder:
                form = Form(tab.draft, self._changed)
        except Exception:
            holder.delete()
            raise
        for old in list(self._form_box.default_slot.children[:-1]):
            old.delete()
        self._client.run_javascript("document.querySelector('.form').scrollTop = 0")
        self._tab, self._form, self._running = tab, form, tab.draft.scenario
        self._pane.view = self._pane.view or (VIEWS[0] if tab.start == EMPTY else "")
        if self._running:
            self._results.start(self._running, play=False)
        if not tab.draft.is_valid:
            self._edited.set()
        if tab.key:
            self._unkept.put_nowait(tab)
        self._show_notice(tab)
        self._show_draft()

    def _show_notice(self, tab: Tab) -> None:
        origin, take = tab.draft.origin, self._gallery.take
        with self._notice.clear():
            if not tab.notice:
                return
            text(tab.notice)
            if tab.passed_over:
                label, make = "Open my work", partial(Tab.resumed, self._shelf, tab.passed_over)
            elif origin.file and origin.file == self._shelf.place:
                label, make = "Open the original", partial(Tab.fresh, self._shelf, OWN)
            else:
                label, make = "Open another", None
            ui.button(label, on_click=partial(take, make) if make else self._gallery.open).props("flat dense no-caps")
            icon_button("close", "Dismiss", self._notice.clear)

    def _show_draft(self) -> None:
        if not (tab := self._tab):
            return
        draft, description = tab.draft, str(tab.draft.values("").get("description", ""))
        self._name.text, self._description.text = draft.name, description
        self._description.props["title"] = description
        self._undo.enabled, self._redo.enabled = draft.at > 0, draft.at < len(draft.versions) - 1
        for view, button in self._views.items():
            button.props["aria-pressed"] = str(view == self._pane.view).lower()
        self._pane.show(draft)
        self._show_address(tab)

    def _show_address(self, tab: Tab) -> None:
        query = tab.address | ({"pane": self._pane.view} if self._pane.view else {})
        if query != self._query:
            self._query = query
            self._client.run_javascript(f"history.replaceState(null, '', {json.dumps('?' + urlencode(query))})")

    def _toggle(self, view: str) -> None:
        self._pane.view = "" if self._pane.view == view else view
        self._show_draft()

    def _add(self, group: str) -> None:
        if self._tab:
            self._form.dialogs.add(group)

    def _step(self, steps: int) -> None:
        if self._tab and self._tab.draft.step(steps):
            self._form.follow()
            self._changed()

    def _step_by_keys(self, event: events.GenericEventArguments) -> None:
        self._step(1 if event.args["redo"] else -1)
        if event.args["focused"]:
            focus(self._form_box, event.args["focused"])

    def _changed(self) -> None:
        if tab := self._tab:
            if not tab.key:
                tab.key = new_key()
                self._show_address(tab)
            self._edited.set()
            self._unkept.put_nowait(tab)

    def _reset(self) -> None:
        if self._tab and self._tab.draft.scenario:
            self._results.start_again(self._tab.draft.scenario)

    async def _keep_checking(self) -> None:
        while await self._edited.wait() and (tab := self._tab):
            self._edited.clear()
            faults = await asyncio.to_thread(tab.draft.check)
            if tab is not self._tab or self._edited.is_set():
                continue
            scenario, running = tab.draft.scenario, self._running
            if faults:
                self._results.hold(list(dict.fromkeys(fault.key for fault in faults)))
                self._running = None
            elif scenario and not (running and (scenario, scenario.name) == (running, running.name)):
                self._results.start(scenario, play=True)
                self._running = scenario
                await asyncio.sleep(0)  # The run sets out before the form is brought up to date.
            self._form.show(faults)
            self._show_draft()

    async def _keep_keeping(self) -> None:
        while tab := await self._unkept.get():
            try:
                await asyncio.to_thread(tab.keep)
                self._unkept_note.text = ""
            except Exception as error:
                self._unkept_note.text = f"Your changes are not being kept, so download them: {message_of(error)}"

    async def _checked(self) -> Tab | None:
        """A click can follow a change before its check has ended."""
        if (tab := self._tab) and not tab.draft.is_valid:
            await asyncio.to_thread(tab.draft.check)
        return tab

    async def _download(self) -> None:
        if tab := await self._checked():
            if not tab.draft.is_valid:
                ui.notify("The model has faults, so this file will not run until they are mended.", type="warning")
            download(short_text(tab.draft).encode(), tab.draft.name, ".toml")

    async def _save(self) -> None:
        if tab := await self._checked():
            ask_to_save(self._question, tab.draft, self._folder, partial(self._saved, tab))

    def _saved(self, tab: Tab, path: Path) -> None:
        """If that was the command line's file, it has not changed behind the user's back."""
        if str(path) == self._shelf.place:
            with suppress(InputError):
                tab.draft.origin = self._shelf.open_own()[1]
                self._changed()
