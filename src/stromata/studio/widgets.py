"""The few elements that all parts of the page use. Their classes are in style.css."""

import json
import re
from collections.abc import Callable
from typing import Any

from nicegui import ui


def box(classes: str) -> ui.element:
    return ui.element().classes(classes)


class Island(ui.element, component="island.js"):
    """The browser draws what is in its `box` again only when something in there changes."""

    def __init__(self, classes: str) -> None:
        super().__init__()
        with self.classes("island"):
            self.box = box(classes)


def text(words: str, classes: str = "") -> ui.label:
    """It is never read as HTML."""
    return ui.label(words).classes(classes)


def choice(options: Any, value: Any, name: str, on_change: Callable[[Any], Any], **how: Any) -> ui.select:
    select = ui.select(options, value=value, on_change=lambda event: on_change(event.value), **how)
    select.props["aria-label"] = name
    return select.props("dense outlined options-dense transition-duration=0")


def icon_button(icon: str, name: str, on_click: Callable[[], Any]) -> ui.button:
    button = ui.button(icon=icon, on_click=on_click).props("flat round dense")
    button.props.update({"aria-label": name, "title": name})
    return button


def menu(name: str, items: dict[str, Callable[[], Any]]) -> ui.button:
    with icon_button("more_vert", name, lambda: None).classes("more").props("color=grey-7") as button:
        menu_items(items)
    return button


def menu_items(items: dict[str, Callable[[], Any]]) -> None:
    with ui.menu().props("transition-duration=0 role=menu auto-close"):
        for label, on_click in items.items():
            ui.menu_item(label, on_click, auto_close=False).props("dense role=menuitem")


def focus(page_part: ui.element, name: str) -> None:
    """Give the keyboard to the control with this aria-label, once the browser has it."""
    page_part.client.run_javascript(f"focusOn({json.dumps(name)})")


def download_button(label: str, on_click: Callable[[], Any]) -> ui.button:
    return ui.button(label, icon="download", on_click=on_click).props("flat dense no-caps color=white")


def download(contents: bytes, name: str, ending: str) -> None:
    ui.download.content(contents, file_stem(name) + ending, "application/octet-stream")


def lines_up_to(most: int, lines: list[str]) -> str:
    return "\n".join([*lines[:most], f"and {len(lines) - most} more"] if len(lines) > most else lines)


def file_stem(name: str) -> str:
    return re.sub(r"\W+", "-", name).strip("-")[:80] or "scenario"
