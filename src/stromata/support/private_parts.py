"""Lean on private parts of numba, and do without them if they have changed."""

from collections.abc import Iterator
from contextlib import contextmanager

import numba

from stromata.support.progress import log

_losses: set[str] = set()


@contextmanager
def private_parts(loss: str) -> Iterator[None]:
    """Leave the block if a part is missing, and tell the user once of the `loss`."""
    try:
        yield
    except (ImportError, AttributeError, TypeError) as error:
        if loss not in _losses:
            log.warning(
                f"numba {numba.__version__} lacks a part that stromata uses ({error}), so {loss}."
                " Results are the same. Upgrade stromata, or install an older numba"
            )
        _losses.add(loss)


def require(owner: object, *names: str) -> None:
    """Replacing a part that numba no longer has would fail silently."""
    for name in names:
        getattr(owner, name)
