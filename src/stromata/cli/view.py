import stromata
from stromata.cli.console import reporting
from stromata.cli.options import FieldName, PaletteName, RunFolder


def command(folder: RunFolder, /, *, field: FieldName = "cell_type", palette: PaletteName = "paper") -> None:
    """Explore a run in a window."""
    with reporting():
        stromata.view(folder, field=field, palette=palette)
