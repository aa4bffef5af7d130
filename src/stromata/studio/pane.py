"""The column beside the form: the model as a diagram and in sentences, or as TOML."""

from nicegui import ui

from stromata.studio.draft import Draft
from stromata.studio.editing.diagram import diagram
from stromata.studio.editing.sentences import sentence
from stromata.studio.editing.writing import TEXTS
from stromata.studio.messages import message_of
from stromata.studio.widgets import Island, box, download, icon_button, text

VIEWS = ("Diagram", "TOML")
NOTES = {
    "Short": "What you would write: your changes to a bundled scenario, or else the whole model.",
    "Whole": "The whole model, without the keys that are at their defaults.",
    "Resolved": "Every key, as a run's folder keeps it.",
}


class Pane:
    """`view` is one of `VIEWS`, or "" while it is shut."""

    def __init__(self) -> None:
        self.view = ""
        self._draft: Draft | None = None
        with Island("pane").box as self._box:
            self._failure = text("", "fault")
            with box("drawn").props("tabindex=0 role=region aria-label='The model'") as self._drawn:
                self._diagram, self._sentences = ui.html(sanitize=False).classes("diagram"), box("sentences")
            with box("written") as self._written:
                with box("written-head"):
                    self._form = ui.toggle(list(TEXTS), value="Short", on_change=lambda: self.show(self._draft))
                    self._form.props("dense no-caps unelevated")
                    icon_button("download", "Download this text", self._download)
                self._note = text("", "help")
                self._text = text("", "toml").props("tabindex=0 role=region aria-label='The TOML'")
        self.show(None)

    def show(self, draft: Draft | None) -> None:
        self._draft, self._box.visible, self._failure.text = draft, bool(self.view), ""
        self._drawn.visible, self._written.visible = (self.view == view for view in VIEWS)
        try:
            if draft and self._drawn.visible:
                self._draw(draft)
            elif draft and self._written.visible:
                self._text.text, self._note.text = TEXTS[self._form.value](draft), NOTES[self._form.value]
        except Exception as error:  # A plugin's own words may fail in any way.
            self._failure.text = f"This cannot be shown: {message_of(error)}"
            self._drawn.visible = self._written.visible = False

    def _draw(self, draft: Draft) -> None:
        outline = draft.outline
        self._diagram.content = diagram(outline)
        with self._sentences.clear():
            for table in [table for table in outline.parts if table.startswith(("rules.", "substances."))]:
                words = sentence(table, outline)
                text(table.partition(".")[2], "name")
                text(words or "Unfinished: mend what is red in the form.", "" if words else "help")
            if not self._diagram.content:
                text("The cell types, and the rules between them, will be drawn here.", "help")

    def _download(self) -> None:
        if draft := self._draft:
            download(TEXTS[self._form.value](draft).encode(), draft.name, ".toml")
