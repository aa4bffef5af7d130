"""What a command of many runs, or of many images, gives back."""

from __future__ import annotations

from pathlib import Path

import attrs

from stromata.support.arrays import Array


@attrs.frozen(eq=False)
class Study:
    """What an ensemble, a study or a measurement wrote.

    Attributes
    ----------
    folder : Path
        Where its files are.
    tables : dict
        Its CSV files by name ("metrics", "summary" and so on), each as one array a column.
    failures : dict
        Why each failed run failed, by its number.
    summary : str
        The outcome in a few lines.

    Examples
    --------
    >>> study = stromata.ensemble(small_scenario(settings={"run.days": 1}), 2, "pair", workers=1)
    >>> study.tables["metrics"]["replicate"].tolist(), study.failures
    ([1, 1, 2, 2], {})
    """

    folder: Path
    tables: dict[str, dict[str, Array]] = attrs.field(repr=False)
    failures: dict[int, str]
    summary: str
