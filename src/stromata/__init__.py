"""Simulate invasive tumor growth. These names and `stromata.testing` are the public API; all else is private.

They are imported on first use, so that `stromata --help` starts at once.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from stromata.descriptions import catalogue as catalogue
    from stromata.descriptions import describe as describe
    from stromata.jobs import branch as branch
    from stromata.jobs import resume as resume
    from stromata.jobs import run as run
    from stromata.kernel.arrays import Array as Array
    from stromata.kernel.compiling import compiled as compiled
    from stromata.kernel.components import EcmField as EcmField
    from stromata.kernel.components import Geometry as Geometry
    from stromata.kernel.components import InitialTumor as InitialTumor
    from stromata.kernel.components import Metric as Metric
    from stromata.kernel.components import NutrientModel as NutrientModel
    from stromata.kernel.components import Rule as Rule
    from stromata.kernel.declarations import CellType as CellType
    from stromata.kernel.declarations import Field as Field
    from stromata.kernel.errors import InputError as InputError
    from stromata.kernel.errors import PluginError as PluginError
    from stromata.kernel.errors import StromataError as StromataError
    from stromata.kernel.hooks import hookimpl as hookimpl
    from stromata.kernel.loading import load_scenario as load_scenario
    from stromata.kernel.parameters import parameter as parameter
    from stromata.kernel.scenario import Scenario as Scenario
    from stromata.kernel.simulation import Simulation as Simulation
    from stromata.kernel.space.lattice import Lattice as Lattice
    from stromata.kernel.threads import parallel_map as parallel_map
    from stromata.kernel.world import Event as Event
    from stromata.kernel.world import World as World
    from stromata.measuring.batch import measure as measure
    from stromata.readers.images import Image as Image
    from stromata.readers.images import read_image as read_image
    from stromata.readers.tables import read_table as read_table
    from stromata.render.pictures import draw as draw
    from stromata.render.viewer import view as view
    from stromata.reports.reporting import report as report
    from stromata.runs.exporting import export as export
    from stromata.runs.reading import Run as Run
    from stromata.runs.reading import Snapshot as Snapshot
    from stromata.runs.reading import open_run as open_run
    from stromata.scaffold import init as init
    from stromata.scaffold import new_plugin as new_plugin
    from stromata.studies.calibrating import calibrate as calibrate
    from stromata.studies.ensembles import ensemble as ensemble
    from stromata.studies.folder import Study as Study
    from stromata.studies.sensitivities import sensitivity as sensitivity
    from stromata.studies.sweeps import sweep as sweep
    from stromata.studies.validation.validating import validate as validate

_MODULES = {
    "kernel.arrays": ["Array"],
    "kernel.compiling": ["compiled"],
    "kernel.components": ["EcmField", "Geometry", "InitialTumor", "Metric", "NutrientModel", "Rule"],
    "kernel.declarations": ["CellType", "Field"],
    "kernel.errors": ["InputError", "PluginError", "StromataError"],
    "kernel.hooks": ["hookimpl"],
    "kernel.loading": ["load_scenario"],
    "kernel.parameters": ["parameter"],
    "kernel.scenario": ["Scenario"],
    "kernel.simulation": ["Simulation"],
    "kernel.space.lattice": ["Lattice"],
    "kernel.threads": ["parallel_map"],
    "kernel.world": ["Event", "World"],
    "runs.reading": ["Run", "Snapshot", "open_run"],
    "jobs": ["branch", "resume", "run"],
    "descriptions": ["catalogue", "describe"],
    "studies.ensembles": ["ensemble"],
    "studies.folder": ["Study"],
    "studies.validation.validating": ["validate"],
    "scaffold": ["init", "new_plugin"],
    "render.pictures": ["draw"],
    "render.viewer": ["view"],
    "reports.reporting": ["report"],
    "runs.exporting": ["export"],
    "readers.images": ["Image", "read_image"],
    "readers.tables": ["read_table"],
    "measuring.batch": ["measure"],
    "studies.sweeps": ["sweep"],
    "studies.sensitivities": ["sensitivity"],
    "studies.calibrating": ["calibrate"],
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names}
__all__ = sorted(_HOMES)

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name == "__version__":
            return importlib.import_module("importlib.metadata").version("stromata")
        if name not in _HOMES:
            raise AttributeError(f"module 'stromata' has no attribute '{name}'")
        globals()[name] = getattr(importlib.import_module(f"stromata.{_HOMES[name]}"), name)
        return globals()[name]

    def __dir__() -> list[str]:
        return __all__
