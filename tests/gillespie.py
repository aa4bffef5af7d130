"""Gillespie's direct method for the TOML rules, as plainly as it can be written. It shares no code with the clock."""

import math
import random

# The one time at which a formula of these tests may jump.
JUMP_DAY = 0.4


class Gillespie:
    """`rules` are a scenario's tables, and `cells` has the type on each occupied site."""

    def __init__(self, lattice, rules, cells, lure, seed):
        self.rules, self.cells, self.lure, self.random = rules, dict(cells), lure, random.Random(seed)
        self.day, self.events = 0.0, dict.fromkeys(rules, 0)
        self.points, self.volumes = lattice.positions.tolist(), lattice.volumes.tolist()
        self.sites = [site for site in range(len(lattice)) if lattice.inside[site]]
        self.faces = [{} for _ in range(len(lattice))]
        for site, other, area in zip(*lattice.neighbours(range(len(lattice))), lattice.face_areas, strict=True):
            self.faces[site][int(other)] = float(area)
        self.formulas = {}

    def value(self, formula, site):
        if not isinstance(formula, str):
            return formula
        if formula not in self.formulas:
            self.formulas[formula] = compile(formula, "formula", "eval")
        names = {"a": "a", "b": "b", "c": "c", "exp": math.exp, "day": self.day, "x_mm": self.points[site][0]}
        names["count"] = lambda *types: sum(kind in types for kind in self.cells.values())
        names["neighbours"] = lambda *types: sum(self.cells.get(other) in types for other in self.faces[site])
        return eval(self.formulas[formula], names)

    def open_neighbours(self, rule, site):
        enterable = (None, *rule.get("swap", ()), *rule.get("replace", ()))
        inside = [other for other in self.faces[site] if other in self.sites]
        return [each for each in inside if self.cells.get(each) in enterable and self.value(rule.get("into", 1), each)]

    def possible(self, rule):
        """Yield (rate, site, target) for all that the rule could do now."""
        if rule["use"] == "enter":
            free = [site for site in self.sites if site not in self.cells]
            yield from ((self.value(rule["rate_per_day"], site) / len(free), site, site) for site in free)
            return
        pull = rule.get("towards", {}).get("lure", 0)
        for site in [site for site, kind in self.cells.items() if kind in rule["cells"]]:
            if "diffusivity_um2_per_day" in rule:
                for other in self.open_neighbours(rule, site):
                    flux = (
                        self.faces[site][other] / math.dist(self.points[site], self.points[other]) / self.volumes[site]
                    )
                    rise = pull * (self.lure[other] - self.lure[site])
                    taxis = rise / -math.expm1(-rise) if rise else 1
                    yield self.value(rule["diffusivity_um2_per_day"], site) / 1e6 * flux * taxis, site, other
                continue
            if rule["use"] in ("walk", "divide"):
                weights = {other: math.exp(pull * self.lure[other] / 2) for other in self.open_neighbours(rule, site)}
            elif rule["use"] == "kill":
                weights = {other: 1 for other in self.faces[site] if self.cells.get(other) in rule["targets"]}
            else:
                weights = {site: 1}
            rate = self.value(rule["rate_per_day"], site)
            yield from ((rate * weight / sum(weights.values()), site, other) for other, weight in weights.items())

    def do(self, rule, site, target):
        cells, use = self.cells, rule["use"]
        if use == "walk":
            cells[site], cells[target] = cells.get(target), cells[site]
        elif use == "divide":
            differs = "daughter" in rule and self.random.random() < rule["daughter_probability"]
            cells[target] = rule["daughter"] if differs else cells[site]
        else:
            cells[target] = rule.get("to", rule.get("type"))
        if "killer_to" in rule and self.random.random() < rule["spent_probability"]:
            cells[site] = rule["killer_to"]
        self.cells = {site: kind for site, kind in cells.items() if kind}

    def run(self, days):
        for stop in (JUMP_DAY, days):
            while self.day < stop:
                options = [(name, *each) for name, rule in self.rules.items() for each in self.possible(rule)]
                total = sum(rate for _, rate, _, _ in options)
                self.day = min(self.day + (self.random.expovariate(total) if total else math.inf), stop)
                if self.day < stop:
                    name, _, site, target = self.random.choices(options, [rate for _, rate, _, _ in options])[0]
                    self.do(self.rules[name], site, target)
                    self.events[name] += 1
        return self
