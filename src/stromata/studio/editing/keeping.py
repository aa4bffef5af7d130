"""Keep each tab's work on disk, and save a scenario where the command line allows.

Only the tab that made a kept file writes to it. One that goes on from another's work writes a new file, and marks the
old one as continued. So no two tabs or studios can overwrite each other, and none needs a lock.
"""

import json
import os
import re
import secrets
import time
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path

import attrs
import cattrs
import platformdirs

from stromata.runs.inputs import input_files
from stromata.studio.draft import Draft, Version
from stromata.studio.editing.opening import Opened, Origin, from_command_line, from_gallery, place_of
from stromata.studio.editing.outline import tables_of
from stromata.support.errors import InputError, StromataError
from stromata.support.files import write_text

KEPT_UNDOS = 20
CONTINUED, CONTINUED_SECONDS = ".continued", 7 * 24 * 3600
FILE_NAME = re.compile(r"(?!(con|prn|aux|nul|com\d|lpt\d) *\.)\w[\w .()+-]{0,79}\.toml", re.IGNORECASE)


@attrs.frozen
class Work:
    """`studio` is the scenario with which the studio was started. `valid` is the last version that passed its check."""

    studio: str
    origin: Origin
    chosen_keys: list[str]
    versions: list[Version]
    at: int
    valid: Version | None


@attrs.frozen
class Kept:
    """`work` is None if the file is damaged."""

    key: str
    seconds: float
    work: Work | None

    @property
    def name(self) -> str:
        return self.work.versions[self.work.at].name if self.work else "A damaged file"

    @property
    def when(self) -> str:
        return time.strftime("%d %b %Y, %H:%M", time.localtime(self.seconds))


def kept_folder() -> Path:
    return Path(os.environ.get("XDG_STATE_HOME") or platformdirs.user_state_dir(), "stromata", "studio")


class Shelf:
    """All kept work, as a studio sees it. `own` is the scenario of its command line."""

    def __init__(self, own: str | None, folder: Path) -> None:
        self.own, self.place, self.folder = own, place_of(own), folder
        self._given: set[Path] = set()

    def open_own(self) -> Opened:
        scenario, origin = from_command_line(str(self.own))
        self._given.update(input_files(scenario))
        return scenario, origin

    def _path(self, key: str) -> Path:
        if not re.fullmatch(r"[0-9a-f]{16}", key):
            raise InputError("There is no such kept work.")
        return self.folder / f"{key}.json"

    def read(self, key: str) -> Kept:
        try:
            seconds, contents = self._path(key).stat().st_mtime, self._path(key).read_bytes()
        except OSError:
            raise InputError("That work is no longer kept.") from None
        try:
            work = cattrs.structure(json.loads(contents), Work)
            is_whole = 0 <= work.at < len(work.versions) and all(map(_has_its_tables, work.versions))
        except Exception:  # Damage takes any shape.
            return Kept(key, seconds, None)
        return Kept(key, seconds, work if is_whole else None)

    def newest_first(self) -> Iterator[Kept]:
        times = {}
        for path in self.folder.glob("*.json"):
            with suppress(OSError, InputError):  # Another studio may be tidying too.
                if not (mark := path.with_suffix(CONTINUED)).exists():
                    times[path.stem] = path.stat().st_mtime_ns
                elif time.time() - mark.stat().st_mtime > CONTINUED_SECONDS:
                    self.discard(path.stem)
        for key in sorted(times, key=times.__getitem__, reverse=True):
            with suppress(InputError):
                yield self.read(key)

    def latest(self) -> Kept | None:
        """Return the last work of a studio that was started like this one."""
        return next((kept for kept in self.newest_first() if kept.work and kept.work.studio == self.place), None)

    def discard(self, key: str) -> None:
        for path in (self._path(key), self._path(key).with_suffix(CONTINUED)):
            path.unlink(missing_ok=True)

    def is_outdated(self, origin: Origin) -> bool:
        """Whether the command line's file has changed since this work began from it."""
        try:
            return bool(origin.file) and origin.file == self.place and self.open_own()[1].stamp != origin.stamp
        except InputError:
            return True

    def restore(self, kept: Kept) -> Draft:
        """It can name only the files of the command line's scenario, and of the bundled one that it extends."""
        if not (work := kept.work):
            raise InputError(f"{self._path(kept.key)} is damaged, and cannot be opened.")
        with suppress(InputError):
            self.own and self.open_own()
        files = {*self._given, *(input_files(from_gallery(work.origin.base)) if work.origin.base else ())}
        try:
            draft = Draft(work.versions, work.origin, files, work.chosen_keys)
        except InputError:
            raise InputError(
                f"{kept.name} uses a plugin that this studio was not given. Start `stromata studio` with a scenario"
                f" that names it, such as {work.origin.file}."
            ) from None
        draft.at = work.at
        with suppress(InputError):
            draft.scenario = attrs.evolve(draft.load(work.valid.table), name=work.valid.name) if work.valid else None
        return draft

    def keep(self, draft: Draft, key: str) -> None:
        versions, at, scenario = draft.versions, draft.at, draft.scenario
        first, valid = max(at - KEPT_UNDOS, 0), Version(scenario.name, scenario.to_table(), {}) if scenario else None
        recent = versions[first : at + KEPT_UNDOS + 1]
        work = Work(self.place, draft.origin, sorted(draft.chosen_keys), recent, at - first, valid)
        try:
            self.folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            self._path(key).with_suffix(CONTINUED).unlink(missing_ok=True)
            write_text(self._path(key), json.dumps(work, default=partial(attrs.asdict, recurse=False)))
        except OSError as error:
            raise StromataError(f"cannot write in {self.folder}: {error.strerror}") from None

    def mark_continued(self, kept: Kept) -> None:
        """Its own tab may have changed it since it was read, and then it stays in the list."""
        with suppress(InputError, OSError):
            if self.read(kept.key).work == kept.work:
                self._path(kept.key).with_suffix(CONTINUED).touch()


def _has_its_tables(version: Version) -> bool:
    uses = {table: values.get("use") for table, values in tables_of(version.table).items()}
    return uses.pop("run") is None and {"geometry", "tumor"} <= uses.keys() and all(uses.values())


def new_key() -> str:
    return secrets.token_hex(8)


def save(folder: Path, name: str, text: str, *, replace: bool = False) -> Path:
    """Raise FileExistsError if there is such a file, unless it is to be replaced."""
    name = name if name.lower().endswith(".toml") else f"{name}.toml"
    if not FILE_NAME.fullmatch(name):
        raise InputError("Give a plain name of letters, digits, spaces, - and _, with no folder, such as my-model.")
    path = folder / name
    if path.is_symlink() or (path.exists() and not path.is_file()):
        raise InputError(f"{name} is a link or a folder; pick another name.")
    if replace:
        write_text(path, text)
        return path
    try:
        path.touch(exist_ok=False)  # Of two that save at once, one is asked.
    except FileExistsError:
        raise
    except OSError as error:
        raise StromataError(f"cannot write {path}: {error.strerror}") from None
    try:
        write_text(path, text)
    except BaseException:
        path.unlink()
        raise
    return path
