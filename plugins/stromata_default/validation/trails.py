"""A plugin file that `validate` adds to its runs, to count how often a cell follows another's trail."""

import attrs
import numpy as np

import stromata


@attrs.frozen
class Trails(stromata.Rule):
    """Counts moves, and those onto a site that another cell has left. It changes nothing unless `healing`."""

    needs = ("ecm_density", "degraded")
    provides = (
        stromata.Field("walker", on="cell", dtype="int32", inherited=False),
        stromata.Field("trail_of", dtype="int32"),
        stromata.Field("walkers", on="world", dtype="int32"),
        stromata.Field("moves", on="world", dtype="int64"),
        stromata.Field("followed_moves", on="world", dtype="int64"),
        stromata.Field("first_density"),
    )

    healing: bool = stromata.parameter(False, help="The control: the ECM grows back around a site as a cell leaves it")

    def setup(self, world: stromata.World) -> None:
        world["first_density"] = world["ecm_density"]

    def after_move(self, world: stromata.World, event: stromata.Event) -> None:
        unnamed = event.targets[world["walker", event.targets] == 0]
        world["walker", unnamed] = world["walkers"] + 1 + np.arange(len(unnamed))
        world["walkers"] += len(unnamed)
        walker, trail = world["walker", event.targets], world["trail_of", event.targets]
        world["moves"] += len(walker)
        world["followed_moves"] += np.count_nonzero((trail != 0) & (trail != walker))
        world["trail_of", event.cells] = walker
        if self.healing:
            behind = np.concatenate([event.cells, world.lattice.neighbours(event.cells)[1]])
            behind = behind[world.is_free(behind)]
            world["ecm_density", behind] = world["first_density", behind]
            world["degraded", behind] = False


@stromata.hookimpl
def stromata_phenotype_rules() -> dict[str, type[stromata.Rule]]:
    return {"validation-trails": Trails}
