"""What is compared with: the plugin of the paper's rules offers its runs, values and findings as an entry point."""

from importlib.metadata import entry_points
from typing import Any, TypeAlias

PAPER: Any = entry_points(group="stromata.validation")["paper"].load()
# The paper's classes of these names.
Observations: TypeAlias = Any
Finding: TypeAlias = Any
