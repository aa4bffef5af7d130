from pathlib import Path

import stromata
from stromata.cli.options import ScenarioName
from stromata.kernel.errors import InputError


def command(scenario: ScenarioName, /, *, out: Path | None = None) -> None:
    """Copy a scenario to a file to edit, with every key explained.

    Args:
        out: The file to write; by default ./NAME.toml.
    """
    from stromata.descriptions import annotated_toml
    from stromata.runs.files import write_text

    loaded = stromata.load_scenario(scenario)
    out = out or Path(f"{loaded.name}.toml")
    if out.exists():
        raise InputError(f"{out} exists already; choose another file with --out")
    write_text(out, annotated_toml(loaded))
    print(f"Wrote {out}. Edit it, then: stromata run {out}")
