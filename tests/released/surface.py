"""List all that a release promises to keep, one fact a line.

After adding to the API: python tests/released/surface.py > tests/released/surface.txt, and check that no line is lost.
"""

import inspect

import stromata
import stromata_default
from stromata import testing
from stromata.cli import app
from stromata.descriptions import declared, default_text
from stromata.kernel.hooks import BASE_CLASSES
from stromata.kernel.layers import bundled_scenarios, bundled_studies
from stromata.kernel.parameters import parameters_of
from stromata.kernel.registry import Registry
from stromata.kernel.scenario import RunSettings
from stromata.studies.calibrating import CalibrationSettings
from stromata.studies.designs import Range
from stromata.studies.observations import DataSettings
from stromata.studies.sensitivities import SensitivitySettings
from stromata.studies.sweeps import SweepSettings


def call(name, function):
    """A positional argument has its place; a keyword-only one has none."""
    yield name
    for place, argument in enumerate(inspect.signature(function).parameters.values()):
        if argument.name != "self":
            yield f"{name}({argument.name})" + f" at {place}" * (argument.kind != argument.KEYWORD_ONLY)


def keys(owner, cls):
    return [f"{owner}: {key.name} = {default_text(key)}" for key in parameters_of(cls).values()]


def surface():
    for module in (stromata, testing, stromata_default):
        for name in module.__all__:
            thing, name = getattr(module, name), f"{module.__name__}.{name}"
            yield from call(name, thing) if inspect.isfunction(thing) else [name]
            for member, value in vars(thing).items() if inspect.isclass(thing) else ():
                if not member.startswith("_"):
                    yield from call(f"{name}.{member}", value) if inspect.isfunction(value) else [f"{name}.{member}"]
    yield from (f"hook {name}" for name in BASE_CLASSES)
    yield from (f"bundled {name}" for name in (*bundled_scenarios(), *bundled_studies()))
    for command in (name for name in app if not name.startswith("-")):
        arguments = app[command].assemble_argument_collection()
        yield from (f"stromata {command} {flag}" for argument in arguments for flag in argument.names)
    for cls in (RunSettings, Range, SweepSettings, SensitivitySettings, CalibrationSettings, DataSettings):
        yield from keys(cls.__name__, cls)
    for offer in (offer for offer in Registry().offers if offer.plugin.bundled):
        yield from (f"{offer.kind} {offer.name}", *keys(offer.name, offer.cls))
        for title in ("Provides", "Proposes", "Columns"):
            yield from (f"{offer.name}: {title.lower()} {name}" for name in declared(offer.cls).get(title, ()))


if __name__ == "__main__":
    print(*sorted(set(surface())), sep="\n")
