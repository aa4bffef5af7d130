"""Column names and their units."""

import re
import unicodedata

from stromata.support.text import UNREADABLE

# Each unit's kind, and its size in the kind's own: mm or days.
UNITS = {
    **dict.fromkeys(("nm",), ("mm", 1e-6)),
    # A code page's µ reads as UNREADABLE, and no other unit of length has such a letter.
    **dict.fromkeys(("um", "μm", f"{UNREADABLE}m", "micron", "microns", "micrometer", "micrometre"), ("mm", 1e-3)),
    "mm": ("mm", 1.0),
    "cm": ("mm", 10.0),
    **dict.fromkeys(("min", "minute", "minutes"), ("days", 1 / 1440)),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), ("days", 1 / 24)),
    **dict.fromkeys(("d", "day", "days"), ("days", 1.0)),
    **dict.fromkeys(("week", "weeks"), ("days", 7.0)),
}
PIXELS = ("px", "pixel", "pixels")
# What QuPath and PhysiCell call the columns of a table of cells.
TWINS = {**{axis: (f"centroid{axis}",) for axis in "xyz"}, "type": ("celltype", "classification", "class")}


def folded(text: object) -> str:
    """Ignore case, spacing, and the twins that Unicode has for Greek letters, such as ϕ and φ, or µ and μ."""
    plain = unicodedata.normalize("NFKC", str(text)).casefold()
    return re.sub(r"[\s_\-\u200b\ufeff]+", " ", plain).strip(" #\"'*:")


def name_and_unit(header: object) -> tuple[str, str]:
    """Split "R (µm)", "R [µm]", "R/µm" or "r_um". The unit is "" if there is none."""
    text = folded(header)
    if bracketed := re.fullmatch(r"(.*?) ?[(\[] ?(.*?) ?[)\]]", text):
        return bracketed[1], bracketed[2]
    trailing = re.fullmatch(r"(.+?)(?: in | ?[/,] ?| )(\S+)", text)
    name, unit = (trailing[1], trailing[2]) if trailing and trailing[2] in (*UNITS, *PIXELS) else (text, "")
    return ("day", "days") if name in ("day", "days") and not unit else (name, unit)


def squeezed(name: str) -> str:
    return "day" if name == "days" else name.replace(" ", "")


def matching(name: str, header: list[object]) -> list[int]:
    """Return the columns that are called so, or failing that, are called so apart from their unit, or by a twin."""
    exact = [column for column, cell in enumerate(header) if squeezed(folded(cell)) == squeezed(folded(name)) != ""]
    bare = squeezed(name_and_unit(name)[0])
    names = [squeezed(name_and_unit(cell)[0]) for cell in header]
    found = (
        [column for column, each in enumerate(names) if each == twin != ""] for twin in (bare, *TWINS.get(bare, ()))
    )
    return exact or next(filter(None, found), [])


def factor(target: str, written: str, stated: str | None, pixel_size_um: float | None = None) -> float:
    """Return what turns a column's values into the target unit, given the header's unit and the user's."""
    unit = folded(stated) if stated else written
    choices = "nm, um, mm or cm" if target == "mm" else "minutes, hours, days or weeks"
    if target == "mm" and (unit in PIXELS or pixel_size_um):
        if not pixel_size_um:
            raise ValueError("is in 'px', and no pixel size is given")
        if others := {unit, written} & UNITS.keys():
            raise ValueError(f"is in '{min(others)}', not in pixels; give no pixel size")
        return pixel_size_um / 1000
    if not unit:
        raise ValueError(
            f"has no unit; put one in its header, as in ({choices.split(', ')[1]}), or state it: {choices}"
        )
    if UNITS.get(unit, ("",))[0] != target:
        raise ValueError(f"is in '{unit}'; the unit must be {choices}")
    if written in (*UNITS, *PIXELS) and UNITS.get(written) != UNITS[unit]:
        raise ValueError(f"is in '{written}' by its header, not in '{unit}'")
    return UNITS[unit][1]
