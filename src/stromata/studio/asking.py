"""A small dialog that asks one thing, and stays open with the reason if that is refused."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from nicegui import ui

from stromata.studio.widgets import box, focus, text
from stromata.support.errors import StromataError


class Question(ui.dialog):
    def __init__(self) -> None:
        super().__init__()
        self._back_to = ""
        self.props("transition-duration=0").on(
            "hide", lambda: focus(self, self._back_to) if self._back_to else None, []
        )

    @contextmanager
    def asking(
        self, title: str, verb: str = "", act: Callable[[], Any] | None = None, back_to: str = ""
    ) -> Iterator[None]:
        """The block adds what is asked. Enter in a box, or the button `verb`, calls `act`, which may ask more.

        `back_to` names the control that gets the keyboard afterwards, if the one that had it is gone.
        """
        self._back_to = back_to

        def submit() -> None:
            try:
                if act and self.value:
                    act()
            except StromataError as error:
                fault.text = str(error)
            else:
                self.value = card.is_deleted

        with self.clear(), box("question") as card:
            card.on("keydown.enter", submit, js_handler="event => event.target.matches('input') && emit()")
            self.props["aria-label"] = text(title, "title").text
            yield
            fault = text("", "fault").props("role=alert")
            with box("buttons"):
                leave = ui.button("Cancel" if act else "Close", on_click=self.close)
                leave.props("flat no-caps data-autofocus").props["aria-label"] = leave.text
                if act:
                    ui.button(verb, on_click=submit).props("unelevated no-caps")
        self.open()


def answer_box(label: str, value: str = "", *, first: bool = True) -> ui.input:
    entry = ui.input(label, value=value).props("outlined stack-label spellcheck=false")
    entry.on("focus", js_handler="event => event.target.select?.()")
    return entry.props("autofocus") if first else entry
