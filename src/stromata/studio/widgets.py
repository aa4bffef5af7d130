"""The few elements that all parts of the page use. Their classes are in style.css."""

import re
from collections.abc import Callable
from typing import Any

from nicegui import ui

from stromata.scenario.scenario import Scenario


def box(classes: str) -> ui.element:
    return ui.element().classes(classes)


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


def download_button(label: str, on_click: Callable[[], Any]) -> ui.button:
    return ui.button(label, icon="download", on_click=on_click).props("flat dense no-caps color=white")


def download(contents: bytes, scenario: Scenario, ending: str) -> None:
    ui.download.content(contents, re.sub(r"\W+", "-", scenario.name).strip("-") + ending, "application/octet-stream")
