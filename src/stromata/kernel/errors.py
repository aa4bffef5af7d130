"""The errors that a user is meant to read."""

import difflib
from collections.abc import Iterable


class StromataError(Exception):
    """A failure whose message is complete without a traceback."""


class InputError(StromataError):
    """A scenario, file or argument that cannot be used. The message has one fault a line."""


class PluginError(StromataError):
    """A component failed or broke its contract. The message names it, its plugin and the day."""


def suggestion(word: str, choices: Iterable[str]) -> str:
    """Name the nearest valid spelling, or else all the choices."""
    choices = sorted(choices)
    nearest = difflib.get_close_matches(word.lower(), choices, n=1)
    if nearest:
        return f"did you mean '{nearest[0]}'?"
    return f"choose from: {', '.join(choices)}" if choices else "there are none"
