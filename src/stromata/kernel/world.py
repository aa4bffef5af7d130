"""All that a rule may do to the run."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from stromata.kernel import turns
from stromata.kernel.calls import Calls
from stromata.kernel.choices import best_options, group_starts, settle_claims, take_in_turn, weighted_picks
from stromata.kernel.components import Geometry, Part
from stromata.kernel.events import Changes, Events
from stromata.kernel.state import State
from stromata.kernel.streams import Streams
from stromata.kernel.turns import Rate, Weights
from stromata.kernel.values import checked_numbers, is_plain
from stromata.kernel.view import View
from stromata.support.arrays import Array, distinct

NO_LOTS = np.zeros(0)
Types = str | Sequence[str]


class World(View):
    """A component's view of the run. stromata passes one to each of its methods.

    A cell is named by the number of its site. `cells` and `sites` are arrays of such numbers, or a mask over all sites.
    Lengths are in mm. An `event` is a name in the rule's `proposes`, by which other rules can modify it.

    - `world["name"]` is a declared field, read-only, and `world["name", sites]` its values at some sites.
    - `world["name", sites] = values`, `+=` and the like write them, after checking shape, NaN and range.
    - `world["name"] = values` writes it everywhere, and `world["name", :] -= 0.1` changes it everywhere.
    - `"name" in world` says whether a field, cell type, table or reaction such as "scale_move" exists.

    Attributes
    ----------
    lattice
        The sites and their neighbours.
    geometry
        The scenario's `Geometry`.
    cell_types
        Every `CellType` of the scenario.
    step_days
        The length of a step.

    Examples
    --------
    >>> from stromata.testing import small_world
    >>> world = small_world()
    >>> world["ecm_density", world.edge()] *= 0.5  # soften the ECM that touches the tumor
    >>> cells = world.cells("proliferative")
    >>> core = cells[world.lattice.distance(cells, world.centroid()) < 0.05]
    >>> world.convert(core, "necrotic")
    >>> len(world.cells("necrotic")) == len(core) > 0
    True
    """

    def __init__(
        self, state: State, geometry: Geometry, part: Part | None, streams: Streams, calls: Calls, events: Events | None
    ) -> None:
        """Without `events` it can change nothing."""
        super().__init__(state, geometry, part, streams)
        self._calls, self._events = calls, events
        self._cause = part.table.rpartition(".")[2] if part else ""

    def __contains__(self, name: str) -> bool:
        return super().__contains__(name) or name in self._calls.reactions

    # Fields, tables and the end of the run

    def __setitem__(self, key: str | tuple[str, Any], values: ArrayLike) -> None:
        name, where = (key, ...) if isinstance(key, str) else key
        self._view(name)
        self._door()
        self._state.write(name, where, values)

    def writable(self, name: str, sites: ArrayLike | None = None) -> Array:
        """Return a field's own array, for a compiled loop. It is checked when the method returns.

        If the loop writes to `sites` alone, say so: checking all of a large lattice takes time.
        """
        self._view(name)
        self._door()
        if self._state.fields[name].on == "cell" or self._state.fields[name].dtype != "bool":
            self._calls.lend(name, None if sites is None else self._sites(sites))
        if self._state.journal:
            self._state.journal.note(name, ... if sites is None else self._sites(sites))
        return self._state.arrays[name]

    def append(self, table: str, /, **columns: Any) -> None:
        """Add rows to a table. Each column is an array, or one value for all of the rows."""
        self._door()
        self._rows(table).append(columns)

    def stop(self, reason: str) -> None:
        """End the run once this day is over. The first reason given is kept."""
        self._door()
        if not (isinstance(reason, str) and reason.strip()):
            raise ValueError(f"a run stops for a reason, in words, not {reason!r}")
        self._state.stop_reason = self._state.stop_reason or reason

    # Chance, which other rules can modify

    def decide(
        self,
        event: str,
        cells: ArrayLike,
        probability: ArrayLike,
        targets: ArrayLike | None = None,
        *,
        per_day: bool = True,
    ) -> Array:
        """Decide to which cells an event happens, at most once a step. For what can repeat, use `occurrences`.

        Parameters
        ----------
        event
            Every rule's `scale_<event>` multiplies the probability.
        cells
            The cells to which it might happen.
        probability
            One for all, or one for each.
        targets
            The site that each would take, for the `scale_` methods to see.
        per_day
            A probability per day p becomes 1 - (1 - p)^step_days. If false, it is used as it is.

        Returns
        -------
        Array
            A mask over `cells`.
        """
        cells, targets = self._pairs(cells, cells if targets is None else targets, event)
        chance = self._chance(event, cells, targets, probability)
        if per_day and self.step_days != 1:
            chance = 1 - (1 - chance) ** self.step_days
        return self.random(f"decide {event}").random(len(cells)) < chance

    def occurrences(self, event: str, cells: ArrayLike, rate_per_day: ArrayLike) -> Array:
        """Return how often the event happens to each cell in this step: a Poisson count, after `scale_<event>`."""
        cells, _ = self._pairs(cells, cells, event)
        rate = turns.scaled_rate(self._calls, event, cells, rate_per_day)
        return turns.poisson_counts(self.random(f"count {event}"), np.asarray(rate * self.step_days), len(cells))

    def choose(self, event: str, cells: ArrayLike, options: ArrayLike, score: ArrayLike) -> tuple[Array, Array]:
        """Give each cell its best option. A tie is settled at random.

        Parameters
        ----------
        event
            Every rule's `bias_<event>` adds to the scores.
        cells, options
            Pairs of a cell and a site, as `Lattice.neighbours` gives them.
        score
            One for each pair. -inf rules an option out.

        Returns
        -------
        cells : Array
            Each cell that has an option, once, in the order given.
        best : Array
            Their best options.
        """
        cells, options = self._pairs(cells, options, event)
        total = np.asarray(score)
        # In a plain array the search itself spots a NaN, which spares a pass over the scores.
        if not is_plain(total, cells.shape):
            total = np.zeros(len(cells)) + checked_numbers(score, cells.shape, f"the score for '{event}'", -np.inf)
        total, scratch = self._calls.biased(event, cells, options, total), self._state.scratch
        owners, best, tied, valid = best_options(cells, options, total, NO_LOTS, scratch)
        if not valid:
            checked_numbers(total, total.shape, f"the score for '{event}'", -np.inf)
        if tied:
            return best_options(cells, options, total, self.random(f"ties {event}").random(len(cells)), scratch)[:2]
        return owners, best

    def random_neighbour(self, sites: ArrayLike, weights: Weights = None) -> Array:
        """Return a random neighbour of each site, in the region and free or not; -1 if all of its weights are 0.

        `weights` has a number for every site of the lattice, or is a function from (sites, neighbours) pairs to theirs.
        """
        sites = self._sites(sites)
        owners, options = self.lattice.neighbours(sites)
        chances = turns.pair_weights(self.lattice, owners, options, weights) * self.lattice.inside[options]
        draws = self.random("neighbour").random(len(sites))
        return weighted_picks(self.lattice.neighbour_counts(sites), options, chances, draws)

    # Cells that act in random order, each seeing what the ones before it did

    def choose_in_turn(
        self, event: str, cells: ArrayLike, options: ArrayLike, score: ArrayLike, probability: ArrayLike
    ) -> tuple[Array, Array, Array]:
        """`choose` and `decide` in one: a cell picks its best option that no earlier cell took, and may then take it.

        Parameters
        ----------
        event, cells, options, score
            As in `choose`. A cell's pairs must come together.
        probability
            Per day, for each pair.

        Returns
        -------
        takers : Array
            The cells that took an option.
        taken : Array
            Those options.
        beaten : Array
            The cells that found all of theirs taken.
        """
        cells, options = self._pairs(cells, options, event)
        total = np.zeros(len(cells)) + checked_numbers(score, cells.shape, f"the score for '{event}'", -np.inf)
        total, rng = self._calls.biased(event, cells, options, total), self.random(f"turns {event}")
        chance = np.zeros(len(cells)) + self._chance(event, cells, options, probability)
        firsts, grouped = group_starts(cells, self._state.scratch)
        if not grouped:
            raise ValueError(f"the options for '{event}' must be grouped by cell, as `lattice.neighbours` gives them")
        order, draws = rng.permutation(len(firsts[1:])), rng.random((len(firsts[1:]), 2))
        taken, beaten = take_in_turn(firsts, options, total, chance, self.step_days, order, draws, self._state.scratch)
        return cells[taken], options[taken], cells[beaten]

    def walk(
        self,
        event: str,
        cells: ArrayLike,
        rate_per_day: Rate = None,
        *,
        weights: Weights = None,
        swap: Types = (),
        replace: Types = (),
        link_weights: ArrayLike | None = None,
    ) -> None:
        """Let cells jump to random free neighbours, in random order. Each sees what the ones before it did.

        Parameters
        ----------
        event
            A `scale_<event>` multiplies the rate, and a `bias_<event>` the weights by exp(score).
        cells
            The cells that walk.
        rate_per_day
            A number, one for each cell, or a function of the cells. Without it, each jumps once.
        weights
            Make some neighbours likelier, as in `random_neighbour`.
        swap
            The cell types with which a walker can change places.
        replace
            The cell types that it kills to take their sites.
        link_weights
            One for each of `lattice.neighbour_sites`. A walker then picks among all of its neighbours by these too, and
            stays if that site is taken, as in diffusion.
        """
        action, shape = turns.Action(False, _names(swap), _names(replace)), self.lattice.neighbour_sites.shape
        if link_weights is not None:
            action = action._replace(
                link_weights=checked_numbers(link_weights, shape, "link_weights", 0) + np.zeros(shape)
            )
        self._take_turns(event, cells, rate_per_day, weights, action)

    def divide_nearby(
        self,
        event: str,
        mothers: ArrayLike,
        rate_per_day: Rate = None,
        *,
        weights: Weights = None,
        replace: Types = (),
        push_mm: float = 0,
    ) -> None:
        """Like `walk`, but a daughter takes the neighbour. At a rate, she may divide in the same step.

        Parameters
        ----------
        event, mothers, rate_per_day, weights, replace
            As in `walk`.
        push_mm
            A mother with no free neighbour pushes a straight chain of cells to the nearest free site within this reach.
        """
        reach = float(checked_numbers(push_mm, (), "push_mm", 0, np.inf))
        self._take_turns(event, mothers, rate_per_day, weights, turns.Action(True, (), _names(replace), reach))

    def _take_turns(self, event: str, cells: ArrayLike, rate: Rate, weights: Weights, action: turns.Action) -> None:
        cells, _ = self._pairs(cells, cells, event)
        rng = self.random(f"turns {event}")
        for changes in turns.rounds(self._state, self._calls, rng, event, cells, rate, weights, action):
            self._door().apply(changes, self._cause)

    # Changes to given sites

    def move(self, cells: ArrayLike, targets: ArrayLike, *, swap: Types = (), replace: Types = ()) -> Array:
        """Move cells, with their fields, all at once. Of several that claim one site, a random one gets it.

        Parameters
        ----------
        cells, targets
            Pairs of a cell and the site that it claims.
        swap, replace
            A target must be free, or hold one of these types, as in `walk`.

        Returns
        -------
        Array
            A mask of the cells that moved.
        """
        granted, cells, targets = self._claim(cells, targets, (*_names(swap), *_names(replace)))
        changes = Changes((cells, targets))
        if swap or replace:
            swapped = self._state.selection(_names(swap))[self._state.codes[targets]]
            changes = changes._replace(displaced=(targets[swapped], cells[swapped]), removed=targets[~swapped])
        self._door().apply(changes, self._cause)
        return granted

    def divide(self, mothers: ArrayLike, targets: ArrayLike, *, replace: Types = ()) -> Array:
        """Put a copy of each mother on her target, and return a mask of those that got it, as `move` does."""
        granted, mothers, targets = self._claim(mothers, targets, _names(replace))
        changes = Changes(births=(mothers, targets))
        self._door().apply(changes._replace(removed=targets) if replace else changes, self._cause)
        return granted

    def place(self, sites: ArrayLike, cell_type: str) -> Array:
        """Put new cells on those of the sites that are free, and return those sites."""
        sites = distinct(self._sites(sites))
        sites = sites[self.is_free(sites)]
        self._door().place(sites, self._state.code(cell_type), self._cause)
        return sites

    def convert(self, cells: ArrayLike, cell_type: str, *, cause: str = "") -> None:
        """Change the cells' type. They keep their fields."""
        door, cells = self._door(), self._sites(cells)
        if np.count_nonzero(self._state.codes[cells]) < len(cells):
            raise ValueError(f"it converts an empty site to '{cell_type}'; use world.place to make a new cell")
        door.convert(cells, self._state.code(cell_type), cause or self._cause)

    def remove(self, cells: ArrayLike, *, cause: str = "", collapse: bool = False) -> None:
        """Empty sites.

        Parameters
        ----------
        cells
            The cells that go.
        cause
            What `after_remove` methods are told. By default it is the name of the rule's table.
        collapse
            Whether the bulk closes each hole that this leaves in it, and so shrinks.
        """
        door, cells = self._door(), self._sites(cells)
        changes = turns.collapse(self._state, self.random("collapse"), cells) if collapse else Changes(removed=cells)
        door.apply(changes, self._cause, cause or self._cause)

    def _chance(self, event: str, cells: Array, targets: Array, probability: ArrayLike) -> Array:
        chance = checked_numbers(probability, cells.shape, f"the probability of '{event}'", 0, 1)
        return self._calls.scaled(event, cells, targets, chance)

    def _claim(self, cells: ArrayLike, targets: ArrayLike, types: tuple[str, ...]) -> tuple[Array, Array, Array]:
        cells, targets = self._pairs(cells, targets)
        if not len(cells):
            return np.zeros(0, np.bool_), cells, targets
        state, order = self._state, self.random("claims").permutation(len(cells))
        enterable = state.enterable(types)
        granted = settle_claims(state.codes, self.lattice.inside, enterable, cells, targets, order, state.scratch)
        return granted, cells[granted], targets[granted]

    def _pairs(self, cells: ArrayLike, targets: ArrayLike, event: str | None = None) -> tuple[Array, Array]:
        self._door()
        if event and self._part and event not in self._part.proposes:
            raise ValueError(f"it proposes the undeclared event {event!r}; add the name to its `proposes`")
        same, cells = targets is cells, self._sites(cells)
        targets = cells if same else self._sites(targets)
        if len(cells) != len(targets):
            raise ValueError(f"there are {len(cells)} cells and {len(targets)} targets; the shapes must match")
        return cells, targets

    def _door(self) -> Events:
        if self._events is None:
            raise ValueError("only a rule can change the world")
        return self._events


def _names(types: Types) -> tuple[str, ...]:
    return (types,) if isinstance(types, str) else tuple(types)
