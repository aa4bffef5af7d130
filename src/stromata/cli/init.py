from pathlib import Path

import stromata


def command(scenario: str, /, *, out: Path | None = None) -> None:
    """Copy a scenario or a study to a file to edit, with every key explained.

    Args:
        scenario: A bundled scenario or study (see `stromata list`), or a scenario's file.
        out: The file to write; by default ./NAME.toml.
    """
    print(f"Wrote {stromata.init(scenario, out)}")
