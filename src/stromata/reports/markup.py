"""The pieces of a page. Every function takes plain text and escapes it; only `Html` passes through."""

import base64
import html
import io
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from string import Template

from matplotlib.figure import Figure

from stromata.render.movies import to_palette
from stromata.render.pictures import pixels_of

_VOID = ("img", "input")


class Html(str):
    """Text that is markup already."""


def _escaped(content: object) -> str:
    return content if isinstance(content, Html) else html.escape(str(content))


def tag(name: str, *children: object, **attributes: object) -> Html:
    """`class_` and `aria_label` stand for class and aria-label. An attribute that is None is left out."""
    given = {key.rstrip("_").replace("_", "-"): value for key, value in attributes.items() if value is not None}
    opening = name + "".join(f' {key}="{html.escape(str(value))}"' for key, value in given.items())
    return Html(f"<{opening}>" if name in _VOID else f"<{opening}>{''.join(map(_escaped, children))}</{name}>")


def data_url(data: bytes, media_type: str) -> str:
    return f"data:{media_type};base64,{base64.b64encode(data).decode()}"


def image(picture: Figure | bytes, alt: str, **attributes: object) -> Html:
    if isinstance(picture, Figure):
        file = io.BytesIO()
        to_palette(pixels_of(picture)).save(file, "png", optimize=True)
        picture = file.getvalue()
    return tag("img", src=data_url(picture, "image/png"), alt=alt, **attributes)


def table(rows: Iterable[Sequence[object]], header: Sequence[str] = ()) -> Html:
    head = [tag("tr", *(tag("th", cell) for cell in header))] if header else []
    body = (tag("tr", *(tag("td", cell) for cell in row)) for row in rows)
    return tag("div", tag("table", *head, *body), class_="scroll")


def slider(pictures: Iterable[Figure], labels: Sequence[str]) -> Html:
    """The last picture shows even where a mail program blocks the script."""
    last = len(labels) - 1
    images = [
        image(picture, label, hidden=None if index == last else "")
        for index, (picture, label) in enumerate(zip(pictures, labels, strict=True))
    ]
    position = tag("input", type="range", min=0, max=last, value=last, aria_label="Day")
    controls = tag(
        "div", tag("button", "Play", type="button"), position, tag("output", labels[last]), class_="controls"
    )
    return tag("div", controls, *images, class_="days")


def page(title: str, lead: Sequence[Html], sections: Mapping[str, Sequence[Html]]) -> str:
    body = [*lead, *(tag("section", tag("h2", name), *parts) for name, parts in sections.items() if parts)]
    template = Template(Path(__file__).with_name("page.html").read_text(encoding="utf-8"))
    return template.substitute(title=html.escape(title), body="\n".join(body))
