"""Write docs/components.md from the component classes."""

from pages import DOCS
from stromata.descriptions import TABLES, declared, default_text, own_docstring
from stromata.kernel.parameters import parameters_of
from stromata.kernel.registry import Registry
from stromata.kernel.scenario import RunSettings
from stromata.studies.calibrating import CalibrationSettings
from stromata.studies.observations import DataSettings
from stromata.studies.sensitivities import SensitivitySettings
from stromata.studies.sweeps import SweepSettings
from stromata.studies.validation.writing import markdown_table

INTRODUCTION = """# Components

Generated from the classes by `tools/refresh_components.py`. `stromata describe NAME` prints the same, for your own
plugins too."""
STUDIES = {"sweep": SweepSettings, "sensitivity": SensitivitySettings, "calibrate": CalibrationSettings}


def keys_of(cls: type) -> str:
    rows = [
        [f"`{key.name}`", f"`{default_text(key)}`", key.accepts, key.unit, key.help]
        for key in parameters_of(cls).values()
    ]
    return markdown_table(["key", "default", "accepts", "unit", "meaning"], rows) if rows else ""


def reference() -> str:
    parts = [INTRODUCTION, "## `[run]`", keys_of(RunSettings)]
    offers = [offer for offer in Registry().offers if offer.plugin.bundled]
    for kind, table in TABLES.items():
        parts.append(f"## `{table}`")
        for offer in (offer for offer in offers if offer.kind == kind):
            links = " ".join(f"{title}: `{'`, `'.join(names)}`." for title, names in declared(offer.cls).items())
            parts += [f"### `{offer.name}`", own_docstring(offer.cls), links, keys_of(offer.cls)]
    parts.append("## Study files")
    for command, cls in {**STUDIES, "calibrate`, under `[data]": DataSettings}.items():
        parts += [f"### `{command}`", keys_of(cls)]
    return "\n\n".join(filter(None, parts)) + "\n"


if __name__ == "__main__":
    (DOCS / "components.md").write_text(reference(), encoding="utf-8")
