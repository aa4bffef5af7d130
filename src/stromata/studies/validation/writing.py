"""The comparison as Markdown."""

import math
from collections.abc import Iterable, Mapping, Sequence

from stromata.studies.summaries import Columns
from stromata.studies.validation.misfit import misfit
from stromata.studies.validation.paper import PAPER, Finding


def markdown_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(cell.replace("|", r"\|") for cell in line) + " |" for line in lines)


def headline(table: Columns, findings: Mapping[str, Finding]) -> str:
    parts = ", ".join(f"{symbol} {misfit(table, metric):.2f}" for metric, symbol in PAPER.SYMBOLS.items())
    held, failed = ([label for label, finding in findings.items() if finding.holds == side] for side in (True, False))
    return (
        f"Misfit over the {len(table['ratio'])} published values: {misfit(table):.3f} ({parts}).\n"
        f"Findings that hold: {', '.join(held) or 'none'}. Findings that fail: {', '.join(failed) or 'none'}."
    )


def comparison_markdown(table: Columns) -> str:
    days = sorted(set(table["day"]))
    cells: dict[tuple[str, str], dict[int, str]] = {}
    for scenario, metric, day, paper, median, low, high, _ in zip(*table.values(), strict=True):
        cells.setdefault((scenario, metric), {})[day] = f"**{paper:.2f}** / {median:.2f} ({low:.2f}–{high:.2f})"
    rows = (
        [f"`{name}`", PAPER.SYMBOLS[metric], *(row.get(day, "") for day in days)]
        for (name, metric), row in cells.items()
    )
    return "Each cell is **the paper's value** / our median (range).\n\n" + markdown_table(
        ["scenario", "metric", *(f"day {day}" for day in days)], rows
    )


def findings_markdown(findings: Mapping[str, Finding]) -> str:
    rows = []
    for number, finding in findings.items():
        rows.append([f"**{number}. {finding.statement}**", "", "", "", "**holds**" if finding.holds else "**FAILS**"])
        for check in finding.checks:
            p_value = (
                "" if math.isnan(check.p_value) else "< 0.001" if check.p_value < 0.001 else f"{check.p_value:.3f}"
            )
            rows.append(
                [check.claim, f"{check.value:.2f}", f"{check.control:.2f}", p_value, "yes" if check.holds else "no"]
            )
    return markdown_table(["finding and its checks", "median", "control", "p", "verdict"], rows)
