"""Let the cells' clock and the changes take turns, so that each soon feels the other."""

import math
from collections.abc import Mapping

from stromata.kernel.changes.network import Network
from stromata.kernel.clock.driver import Clock
from stromata.support.arrays import Array

# In days.
LONGEST_PIECE, SHORTEST_PIECE = 1 / 48, 1 / 768
# From one piece to the next, what cells follow moves by at most this share of its highest value.
MOST_DRIFT, MOST_GROWTH = 0.05, 4


def run_together(network: Network, clock: Clock | None, start: float, end: float, slopes: Mapping[str, Array]) -> None:
    """The clock runs through each piece with the fields as they are at its middle."""
    network.follow(start, end, slopes)
    if clock is None:
        network.advance(start, end, start)
        return
    followed = clock.fields_read.intersection(network.names)
    day, solved_until, length = start, start, SHORTEST_PIECE if followed else LONGEST_PIECE
    while day < end:
        count = math.ceil((end - day) / length - 1e-6)
        stop = end if count <= 1 else day + (end - day) / count
        moved = network.advance(solved_until, (day + stop) / 2, clock.aged_on)
        speed = max((moved[name] for name in followed), default=0) / ((day + stop) / 2 - solved_until)
        clock.run(stop)
        length = min(
            LONGEST_PIECE, MOST_GROWTH * length, max(MOST_DRIFT / speed if speed else math.inf, SHORTEST_PIECE)
        )
        day, solved_until = stop, (day + stop) / 2
    network.advance(solved_until, end, clock.aged_on)
