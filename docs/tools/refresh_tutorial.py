"""Make the pictures and tables of the first two tutorials with their own commands, and the README's animation.

Afterwards, check that tutorial.md's sentences still say what its tables show.
"""

import contextlib
import tempfile

import stromata
from pages import DOCS, follow, keep_image, replace_section
from stromata.studies.validation.writing import markdown_table
from stromata_default.validation.findings import ALPHA, BETA, PSI, R, S

METRICS = {R: "radius (mm)", ALPHA: "α", BETA: "β", S: "s", PSI: "ψ"}
DENSITIES = {"soft": 0.45, "stiff": 0.85}


def tutorial() -> None:
    follow("tutorial.md", "run")
    summary = stromata.sweep("stiffness.toml", "stiffness").tables["summary"]

    def spread(density: float, metric: str) -> str:
        [row] = ((summary["ecm.density"] == density) & (summary["metric"] == metric)).nonzero()[0]
        return "{:.2f} ({:.2f}–{:.2f})".format(*(summary[column][row] for column in ("median", "p05", "p95")))

    single, several = [], []
    for name, density in DENSITIES.items():
        run, label = stromata.open_run(name), f"{name}, {density}"
        keep_image(stromata.draw(run, pixels=600), name)
        single.append([label, *(f"{run.metrics[metric][-1]:.2f}" for metric in METRICS)])
        several.append([label, *(spread(density, metric) for metric in METRICS)])
    for section, rows in (("runs", single), ("replicates", several)):
        replace_section("tutorial.md", section, markdown_table(["ECM", *METRICS.values()], rows))


def toml_model() -> None:
    follow("toml-models.md", "run")
    keep_image(stromata.draw("spheroid", pixels=450), "starving")


def animation() -> None:
    run = stromata.run(stromata.load_scenario("motility-3", {"run.save_every_days": 2}), "smooth", render=False)
    stromata.draw(run, DOCS / "images" / "motility-3.gif", days=run.days[10:], pixels=480, fps=8)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        tutorial()
        toml_model()
        animation()
