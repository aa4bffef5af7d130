"""Bring each entry of docs/api.md up to date with its signature and the opening of its docstring.

To add a name, list it there as - `stromata.name` and run this.
"""

import functools
import inspect
import pkgutil
import re
from typing import Any

from pages import DOCS

# An entry, with its indented members. The site puts the whole docstring in its place.
ENTRY = re.compile(r"(?m)^- `(stromata[\w.]*)\.(\w+).*\n(?:  .*\n)*")
# These two have much from private base classes. The other components inherit the same as Rule.
WITH_INHERITED = ("Rule", "World")


def call_of(function: Any) -> str:
    """The signature without its types."""
    signature = inspect.signature(function)
    arguments = [each.replace(annotation=each.empty) for each in signature.parameters.values() if each.name != "self"]
    return str(inspect.Signature(arguments)).replace("=NOTHING", "=...")


def opening(thing: Any) -> str:
    return " ".join((inspect.getdoc(thing) or "").split("\n\n")[0].split())


def entry(match: re.Match[str]) -> str:
    module, name = match.groups()
    thing = pkgutil.resolve_name(f"{module}:{name}")
    is_called = inspect.isfunction(thing) or ("Parameters\n" in thing.__doc__ and name != "Expression")
    lines = [f"- `{module}.{name}{call_of(thing) if is_called else ''}`: {opening(thing)}"]
    for cls in reversed(thing.__mro__[:-1]) if name in WITH_INHERITED else [thing] if inspect.isclass(thing) else []:
        for label, member in vars(cls).items():
            is_value = isinstance(member, property | functools.cached_property)
            if not label.startswith("_") and (is_value or inspect.isfunction(member)) and opening(member):
                lines.append(f"  - `{label}{'' if is_value else call_of(member)}`: {opening(member)}")
    return "\n".join(lines) + "\n"


def reference() -> str:
    return ENTRY.sub(entry, (DOCS / "api.md").read_text(encoding="utf-8"))


if __name__ == "__main__":
    (DOCS / "api.md").write_text(reference(), encoding="utf-8")
