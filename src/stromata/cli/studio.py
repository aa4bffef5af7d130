from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

import stromata
from stromata.cli.console import reporting


def command(
    scenario: Annotated[str | None, Parameter(help="A bundled scenario or a TOML file; by default, a gallery.")] = None,
    /,
    *,
    folder: Path | None = None,
    port: int | None = None,
    browser: bool = True,
) -> None:
    """Build a model, move its sliders and watch the tumor grow, in a browser.

    Args:
        folder: The one folder in which the page's Save may write; by default, none.
        port: The port on 127.0.0.1; by default a free one.
        browser: Open the page in the browser.
    """
    from stromata.support.extras import optional_import

    optional_import("nicegui", "nicegui>=4.2", "`studio`")
    from stromata.studio.server import serve

    with reporting():
        if scenario is not None:
            stromata.load_scenario(scenario)  # Each page loads it again, and so sees edits.
    serve(scenario, port, folder, open_browser=browser)
