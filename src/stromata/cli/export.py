from pathlib import Path
from typing import Literal

import stromata
from stromata.cli.console import reporting
from stromata.cli.options import Days, Force, RunFolder


def command(
    folder: RunFolder,
    /,
    *,
    out: Path | None = None,
    days: Days = None,
    sites: Literal["region", "tumor"] | None = None,
    force: Force = False,
) -> None:
    """Write a time series for ParaView, and the cells as CSV.

    Args:
        out: The folder to write; by default DIR/export.
        sites: Every site of the region (the default in 2D), or cells and cleared ECM alone (in 3D).
    """
    with reporting():
        written = stromata.export(folder, out, days=days, sites=sites, force=force)
    print(f"Wrote {written / 'run.pvd'} (open it in ParaView) and {written / 'cells.csv'}")
