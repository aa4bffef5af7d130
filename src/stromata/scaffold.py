"""Start a plugin package from the example."""

import importlib.util
import keyword
import re
from pathlib import Path

from stromata.kernel.errors import InputError
from stromata.runs.files import has_contents, write_text

_PACKAGE = Path(__file__).resolve().parent
# The wheel has the example inside the package; a checkout has it among the plugins.
EXAMPLE = (
    _PACKAGE / "example_plugin" if (_PACKAGE / "example_plugin").is_dir() else _PACKAGE.parents[1] / "plugins/example"
)
FILES = (
    "pyproject.toml",
    "README.md",
    "example.toml",
    "src/stromata_example/__init__.py",
    "tests/test_stromata_example.py",
)


def new_plugin(name: str, parent: str | Path = ".") -> Path:
    """Write an installable plugin with a passing test into `parent/name`, and return that folder."""
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9]{0,40}([-_][A-Za-z0-9]{1,40}){0,5}", name):
        raise InputError(f"{name!r} cannot name a package; use letters and digits joined by - or _, as in my-rule")
    folder, module = Path(parent, name), name.lower().replace("-", "_")
    if has_contents(folder):
        raise InputError(f"{folder} is not empty")
    taken = not keyword.iskeyword(module) and importlib.util.find_spec(module)
    if keyword.iskeyword(module) or (taken and taken.origin):
        raise InputError(
            f"Python already has something called '{module}'; choose another name, such as stromata-{name}"
        )
    rule = f"{module.removeprefix('stromata_').removesuffix('_rule')}_rule".replace("_", "-")
    names = {"stromata-example": name, "stromata_example": module, "example-rule": rule}

    def renamed(text: str) -> str:
        return re.sub("|".join(names), lambda match: names[match[0]], text)

    for file in FILES:
        write_text(folder / renamed(file), renamed((EXAMPLE / file).read_text(encoding="utf-8")))
    return folder
