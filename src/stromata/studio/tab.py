"""What one browser tab is working on, and how it is found again after a reload or a restart."""

from pathlib import Path

import attrs

from stromata.studio.draft import Draft
from stromata.studio.editing.keeping import Kept, Shelf, new_key
from stromata.studio.editing.opening import Opened, Origin, empty_dish, from_gallery

# Any other start is a bundled scenario's name.
OWN, EMPTY = ".own", ".empty"


@attrs.define
class Tab:
    """It began afresh from `start`, or goes on from `earlier`. It gets a `key` of its own with its first change.

    `notice` tells the user where it came from. `passed_over` is work on an older form of the command line's file.
    """

    shelf: Shelf
    draft: Draft
    start: str = ""
    earlier: Kept | None = None
    key: str = ""
    notice: str = ""
    passed_over: Kept | None = None

    @classmethod
    def fresh(cls, shelf: Shelf, start: str) -> "Tab":
        if start == OWN and shelf.own:
            opened = shelf.open_own()
        else:
            opened = (empty_dish(), Origin()) if start == EMPTY else (from_gallery(start), Origin(start))
        return cls(shelf, Draft.of(*opened), start)

    @classmethod
    def uploaded(cls, shelf: Shelf, opened: Opened) -> "Tab":
        return cls(shelf, Draft.of(*opened), key=new_key())

    @classmethod
    def resumed(cls, shelf: Shelf, kept: Kept) -> "Tab":
        tab = cls(shelf, shelf.restore(kept), earlier=kept)
        tab.draft.check()
        if shelf.is_outdated(tab.draft.origin):
            tab.notice = f"{Path(shelf.place).name} has changed on disk. This is your work on its older form."
        return tab

    @classmethod
    def latest(cls, shelf: Shelf, kept: Kept) -> "Tab":
        """For a new tab. A file that was edited since comes before the work on it."""
        if kept.work and shelf.is_outdated(kept.work.origin):
            notice = (
                f"{Path(shelf.place).name} has changed since your work of {kept.when}. This is the file as it is now."
            )
            return attrs.evolve(cls.fresh(shelf, OWN), notice=notice, passed_over=kept)
        return attrs.evolve(cls.resumed(shelf, kept), notice=f"This is your work of {kept.when}.")

    @property
    def address(self) -> dict[str, str]:
        """The query that leads back here."""
        key = self.key or (self.earlier and self.earlier.key)
        return {"work": key} if key else {"start": self.start}

    def keep(self) -> None:
        self.shelf.keep(self.draft, self.key)
        if self.earlier:
            self.shelf.mark_continued(self.earlier)
            self.earlier = None
