"""Write the table of docs/toml-models.md that sets models beside theory. The tests hold the same experiments."""

import sys

from pages import DOCS, replace_section
from stromata.studies.validation.writing import markdown_table

if __name__ == "__main__":
    sys.path.insert(0, str(DOCS.parent / "tests"))
    from theory import EXPERIMENTS, SET_UPS

    header = [f"{each.lattice}, {each.spacing_um:g} µm, steps a day: {each.steps_per_day}" for each in SET_UPS]
    rows = [[name, *(f"{run(each):+.1%}" for each in SET_UPS)] for name, (run, _) in EXPERIMENTS.items()]
    replace_section("toml-models.md", "theory", markdown_table(["error of", *header], rows))
