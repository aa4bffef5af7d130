"""What the page says of a failure."""

from stromata.support.errors import StromataError, explain


def message_of(error: Exception) -> str:
    return str(error) if isinstance(error, StromataError) else explain(error)
