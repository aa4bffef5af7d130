"""The dialog in which a scenario is picked or uploaded, or kept work is taken up again."""

from collections.abc import Awaitable, Callable
from functools import partial
from pathlib import Path

from nicegui import events, ui

from stromata.scenario.descriptions import scenarios_by_group
from stromata.scenario.toml_files import MOST_BYTES, flat
from stromata.studio.asking import Question
from stromata.studio.editing.keeping import Kept, Shelf
from stromata.studio.editing.opening import Uploads
from stromata.studio.messages import message_of
from stromata.studio.tab import EMPTY, OWN, Tab
from stromata.studio.widgets import box, icon_button, text

PICTURES, PICTURES_PATH = Path(__file__).with_name("pictures"), "/pictures"
FIRST = "small-tumor"
MOST_CHANGES_NAMED = 3


class Gallery(ui.dialog):
    """`on_open` is given what makes the new tab, and raises if that fails."""

    def __init__(self, shelf: Shelf, on_open: Callable[[Callable[[], Tab]], Awaitable[None]]) -> None:
        super().__init__()
        self._shelf, self._on_open, self._uploads, self._question = shelf, on_open, Uploads(), Question()
        self.props("transition-duration=0 aria-label=Gallery")
        with self, box("gallery"):
            with box("gallery-head"):
                text("Pick a scenario", "title")
                self._upload = ui.upload(
                    multiple=True,
                    auto_upload=True,
                    max_total_size=MOST_BYTES,
                    on_multi_upload=self._uploaded,
                    on_rejected=lambda: self.refuse(f"A scenario has at most {MOST_BYTES // 2**20} MiB."),
                ).classes("hidden")
                ui.button("Open a TOML file", icon="upload_file").props("outline no-caps").on(
                    "click", js_handler=f"() => getElement({self._upload.id}).$refs.qRef.pickFiles()"
                )
                ui.button(icon="close", on_click=self.close).props("flat round aria-label=Close")
            self._fault = text("", "banner failure")
            with box("gallery-body"):
                text("Your own", "group")
                self._card("Empty dish", "Build a model of your own, from nothing", EMPTY, "add")
                if shelf.own:
                    self._card(Path(shelf.own).name, "From the command line. Click to read it again", OWN, "blur_on")
                self._kept = box("kept-list")
                for group, rows in scenarios_by_group().items():
                    text(group.capitalize(), "group")
                    for name, description in sorted(rows, key=lambda row: row[0] != FIRST):
                        self._card(name, description, name, "blur_on")
        self.on_value_change(self._list_kept)

    def _card(self, name: str, description: str, start: str, icon: str) -> None:
        with (
            ui.element("button").classes("card").on("click", lambda: self.take(partial(Tab.fresh, self._shelf, start)))
        ):
            if (PICTURES / f"{name}.webp").exists():
                ui.element("img").props.update(src=f".{PICTURES_PATH}/{name}.webp", alt="")
            else:
                ui.icon(icon)
            with box("card-text"):
                text(name, "name")
                text(description, "help")

    def _list_kept(self) -> None:
        with self._kept.clear():
            for kept in self._shelf.newest_first() if self.value else ():
                with box("kept"):
                    resume = partial(self.take, partial(Tab.resumed, self._shelf, kept))
                    with ui.element("button").on("click", resume, []):
                        text(f"{kept.name} · {kept.when}", "name")
                        text(_changes_in(kept), "help")
                    icon_button("delete_outline", f"Discard {kept.name}", partial(self._discard, kept))

    def _discard(self, kept: Kept) -> None:
        def act() -> None:
            self._shelf.discard(kept.key)
            self._list_kept()

        with self._question.asking(f"Discard {kept.name}?", "Discard", act):
            text(f"Your work of {kept.when} will be lost. Files that you saved or downloaded stay.")

    async def _uploaded(self, event: events.MultiUploadEventArguments) -> None:
        self._upload.reset()
        files = {file.name: await file.read() for file in event.files}
        await self.take(lambda: Tab.uploaded(self._shelf, self._uploads.open(files)))

    async def take(self, make: Callable[[], Tab], *, stay: bool = False) -> bool:
        """Return whether it opened. `stay` leaves the gallery in front of it."""
        try:
            await self._on_open(make)
        except Exception as error:
            self.refuse(message_of(error))
            return False
        if not stay:
            self._fault.text = ""
            self.close()
        return True

    def refuse(self, message: str) -> None:
        self._fault.text = message
        self.open()


def _changes_in(kept: Kept) -> str:
    if not kept.work:
        return "It cannot be opened"
    version = kept.work.versions[kept.work.at]
    now, first = flat(version.table), flat(version.first)
    changed = [key for key in now | first if now.get(key) != first.get(key) and not key.endswith(".use")]
    more = f" and {len(changed) - MOST_CHANGES_NAMED} more" if len(changed) > MOST_CHANGES_NAMED else ""
    return f"Your changes to {', '.join(changed[:MOST_CHANGES_NAMED])}{more}" if changed else "Your kept work"
