"""Every public function and class is in the API reference, with its parameters, its result and an example that runs."""

import doctest
import inspect
import pydoc
import re

import numpy as np
import pytest

import stromata
import stromata_default
from refresh_api import reference
from stromata import testing
from support import ROOT

PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (stromata, testing, stromata_default)
    for name in module.__all__
    if not name.startswith("_")
}
REFERENCE = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
DOCUMENTED = re.findall(r"(?m)^- `(stromata[\w.]*)", REFERENCE)


def section(thing, title):
    found = re.search(rf"(?ms)^{title}\n-+\n(.*?)(?=^\w+\n-+\n|\Z)", inspect.getdoc(thing))
    return found[1] if found else ""


def test_the_reference_lists_every_public_name():
    markers = re.findall(r"`(stromata\S*)`", REFERENCE.partition("## Markers and constants")[2])
    assert sorted([*DOCUMENTED, *markers]) == sorted(PUBLIC)


def test_the_reference_is_current():
    assert reference() == REFERENCE, "run python docs/tools/refresh_api.py"


@pytest.mark.parametrize("name", DOCUMENTED)
def test_help_shows_no_type_of_numpys_in_full(name):
    assert "numpy._typing" not in pydoc.render_doc(PUBLIC[name])


@pytest.mark.parametrize("name", DOCUMENTED)
def test_its_arguments_and_result_are_described(name):
    thing = PUBLIC[name]
    assert ">>>" in section(thing, "Examples")
    if inspect.isfunction(thing) or section(thing, "Parameters"):
        described = re.findall(r"\w+", " ".join(re.findall(r"(?m)^[^\s:][^:\n]*", section(thing, "Parameters"))))
        private = [
            field.alias for field in getattr(thing, "__attrs_attrs__", ()) if field.init and field.name[0] == "_"
        ]
        assert sorted([*described, *private]) == sorted(inspect.signature(thing).parameters)
    if inspect.isfunction(thing):
        assert section(thing, "Returns") or inspect.signature(thing).return_annotation is None


@pytest.mark.parametrize("name", DOCUMENTED)
def test_its_examples_run(name):
    names = {"np": np, "stromata": stromata, "small_scenario": testing.small_scenario}
    runner, report = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS), []
    for example in doctest.DocTestFinder().find(PUBLIC[name], name, module=False, globs=names):
        runner.run(example, out=report.append)
    assert runner.tries and not runner.failures, "".join(report)
