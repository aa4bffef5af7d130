"""Python's garbage collector, in the processes that stromata starts itself."""

import gc

# At Python's 700, the collector takes an eighth of the time spent importing and compiling.
OBJECTS_BETWEEN_COLLECTIONS = 50_000


def collect_less_often() -> None:
    gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS)
