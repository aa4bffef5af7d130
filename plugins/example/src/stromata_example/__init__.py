"""A plugin for stromata."""

import attrs

import stromata


@attrs.frozen
class DivisionLimit(stromata.Rule):
    """A cell stops dividing once its lineage has divided too often."""

    provides = (stromata.Field("divisions", on="cell", dtype="int32", help="In the cell's lineage"),)

    most_divisions: int = stromata.parameter(14, minimum=0, help="The limit")

    def scale_division(self, world: stromata.World, event: stromata.Event) -> stromata.Array:
        return world["divisions", event.cells] < self.most_divisions

    def after_division(self, world: stromata.World, event: stromata.Event) -> None:
        world["divisions", event.cells] += 1
        world["divisions", event.targets] += 1


@stromata.hookimpl
def stromata_phenotype_rules() -> dict[str, type[stromata.Rule]]:
    return {"example-rule": DivisionLimit}
