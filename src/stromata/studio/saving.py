"""The page's Save, which writes only in the folder of the command line."""

from collections.abc import Callable
from pathlib import Path

from nicegui import ui

from stromata.studio.asking import Question, answer_box
from stromata.studio.draft import Draft
from stromata.studio.editing.keeping import save
from stromata.studio.editing.writing import short_text
from stromata.studio.widgets import file_stem, focus, text

NO_FOLDER = (
    "Your changes are kept as you make them, and Scenario downloads the file. To let the page write files too, start"
    " the studio with a folder for them:"
)


def ask_to_save(question: Question, draft: Draft, folder: Path | None, on_saved: Callable[[Path], None]) -> None:
    if folder is None:
        with question.asking("No folder to save in"):
            text(NO_FOLDER)
            text("stromata studio --folder .", "users")
        return

    def write(name: str, *, replace: bool) -> None:
        try:
            path = save(folder, name, short_text(draft, folder), replace=replace)
        except FileExistsError as error:
            with question.asking(f"Replace {Path(error.filename).name}?", "Replace", lambda: write(name, replace=True)):
                text(f"{error.filename} exists already. All that it holds now will be lost, its comments too.")
            focus(question, "Cancel")
        else:
            ui.notify(f"Saved {path}")
            on_saved(path)

    with question.asking("Save the scenario", "Save", lambda: write(str(entry.value).strip(), replace=False)):
        entry = answer_box("File name", f"{file_stem(draft.name)}.toml")
        text(f"In {folder}", "help")
        text("" if draft.is_valid else "The model has faults, so the file will not run until they are mended.", "fault")
