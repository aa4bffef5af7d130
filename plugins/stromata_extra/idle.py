"""What the `idle_keys` of these components share."""

from collections.abc import Sequence

import attrs

from stromata import Expression, Rule


def all_bundled(rules: Sequence[Rule]) -> bool:
    """Another plugin's rule might do anything, so nothing can be ruled out beside one."""
    return all(type(rule).__module__.startswith(("stromata_default.", "stromata_extra.")) for rule in rules)


def is_read(field: str, rules: Sequence[Rule]) -> bool:
    """Whether a rule asks for the field, has it in a formula, or steers by it."""
    values = [value for rule in rules for value in attrs.astuple(rule, recurse=False)]
    values += [each for value in values if isinstance(value, dict) for each in value.values()]
    names = [name for rule in rules for name in (*rule.needs, *rule.wants, *getattr(rule, "towards", ()))]
    names += [name for value in values if isinstance(value, Expression) for name in value.names]
    return field in names or not all_bundled(rules)
