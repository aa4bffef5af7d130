"""The 118 values that the paper prints."""

import csv
from pathlib import Path

CITATION = (
    "Y. Jiao and S. Torquato, Emergent Behaviors from a Cellular Automaton Model for Invasive Tumor Growth in"
    " Heterogeneous Microenvironments, PLoS Comput Biol 7(12): e1002314 (2011), doi:10.1371/journal.pcbi.1002314"
)
# These can be 0, so they are compared as 1 + value.
SHIFTED = ("invasion_ratio", "angular_anisotropy")


def published() -> list[tuple[str, str, int, float]]:
    with Path(__file__).with_name("published.csv").open(encoding="utf-8") as file:
        return [(row["scenario"], row["metric"], int(row["day"]), float(row["value"])) for row in csv.DictReader(file)]
