"""Jiao and Torquato's cellular automaton (PLoS Comput Biol 7, e1002314, 2011), as stromata plugins."""

import stromata
from stromata_default.ecm.fields import Homogeneous, Random, Sine
from stromata_default.geometry.lattices import Hexagonal, RsaVoronoi, Square
from stromata_default.geometry.packing import rsa_points
from stromata_default.metrics.morphology import Morphology
from stromata_default.nutrient.radial import RadialGradient
from stromata_default.rules.centroids import centroids
from stromata_default.rules.invasion import Invasion
from stromata_default.rules.proliferation import Proliferation
from stromata_default.rules.tumor import TUMOR_TYPES, Ball, types_for

# For plugins with a region or a first tumor of their own, or that build on the paper's rules.
__all__ = ["TUMOR_TYPES", "centroids", "rsa_points", "types_for"]


@stromata.hookimpl
def stromata_geometries() -> dict[str, type[stromata.Geometry]]:
    return {"rsa-voronoi": RsaVoronoi, "square": Square, "hexagonal": Hexagonal}


@stromata.hookimpl
def stromata_ecm_fields() -> dict[str, type[stromata.EcmField]]:
    return {"homogeneous": Homogeneous, "random": Random, "sine": Sine}


@stromata.hookimpl
def stromata_nutrient_models() -> dict[str, type[stromata.NutrientModel]]:
    return {"radial-gradient": RadialGradient}


@stromata.hookimpl
def stromata_phenotype_rules() -> dict[str, type[stromata.Rule]]:
    return {"ball": Ball, "proliferation": Proliferation, "invasion": Invasion}


@stromata.hookimpl
def stromata_metrics() -> dict[str, type[stromata.Metric]]:
    return {"morphology": Morphology}
