import os
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest
from numba.core import ccallback

import stromata
from stromata.support import code_cache, private_parts, shortcuts
from stromata.support.compiling import compiled_callee, compiled_in_place

CALLER = "import stromata\nfrom pack.callee import value\n@stromata.compiled\ndef twice(): return 2 * value()\n"
CALLEE = "import stromata\nfrom pack import numbers\n@stromata.compiled\ndef value(): return numbers.VALUE\n"
SCRIPT = "from pack.caller import twice; print(twice(), sum(twice.stats.cache_hits.values()))"


def test_the_cache_follows_callees_and_constants_and_survives_damage():
    def result_and_hits():
        environment = os.environ | {"PYTHONDONTWRITEBYTECODE": "1", "NUMBA_CACHE_DIR": "cache"}
        return subprocess.check_output([sys.executable, "-c", SCRIPT], env=environment, text=True).split()

    Path("pack").mkdir()
    for name, text in {"__init__": "", "caller": CALLER, "callee": CALLEE, "numbers": "VALUE = 1"}.items():
        Path(f"pack/{name}.py").write_text(text)
    assert result_and_hits() == ["2", "0"]
    Path("pack/numbers.py").write_text("VALUE = 5")
    assert result_and_hits() == ["10", "0"]
    assert len(list(Path("cache").rglob("*.nbc"))) == 2
    for path in [*Path("cache").rglob("caller*.nbc"), *Path("cache").rglob("callee*.nbi")]:
        path.write_bytes(path.read_bytes()[:40])
    assert result_and_hits() == ["10", "0"]
    Path("pack/__init__.py").write_text("# Nothing that is compiled in.")
    assert result_and_hits() == ["10", "1"]


KINDS = """
import enum, numba, numpy as np
from numba import extending, types
from pack.numbers import VALUE

@extending.register_jitable
def jitable(x): return x * VALUE
@numba.vectorize
def vectorized(x): return x * VALUE
@numba.guvectorize("()->()")
def generalized(x, out): out[0] = x * VALUE
def overloaded(x): pass
def helper(): return VALUE
@extending.overload(overloaded)
def _(x):
    factor = helper()
    return lambda x: x * factor
@extending.overload_method(types.Integer, "scaled")
def _(x): return lambda x: x * VALUE
@extending.overload(np.base_repr)
def _(x): return lambda x: x * VALUE
@extending.intrinsic
def built_in(context): return types.int64(), lambda context, *_: context.get_constant(types.int64, VALUE)
def closed_over(factor): return numba.njit(lambda x: x * factor)
enclosed = closed_over(VALUE)
@numba.njit
def with_default(factor=VALUE): return factor
@numba.experimental.jitclass([])
class Jitted:
    def __init__(self): pass
    def value(self): return VALUE
Level = enum.IntEnum("Level", {"HIGH": VALUE})
LONG = (np.insert(np.zeros(2000), 1000, VALUE),)
@extending.register_jitable
def constant(x): return x
"""
USES = [
    *("jitable(1)", "pack.kinds.jitable(1)", "captured(1)", "vectorized(1)", "generalized(1, 1)", "overloaded(1)"),
    *("(1).scaled()", "np.base_repr(1)", "built_in()", "enclosed(1)", "with_default()", "Jitted().value()"),
    *("Level.HIGH", "LONG[0][1000]", "constant(1)"),
]
CALLERS = f"""
import numpy as np, pack.kinds, stromata
from pack.kinds import *
def made(captured):
    return [{", ".join(f"stromata.compiled(lambda: {use})" for use in USES)}]
callers = made(jitable)
"""
STAMPS = "from pack.callers import *; print(*(each._cache._stamp for each in callers), callers[0](), callers[3]())"


def test_the_cache_follows_every_kind_of_callee():
    def stamps(value):
        Path("pack/numbers.py").write_text(f"VALUE = {value}")
        environment = os.environ | {"PYTHONDONTWRITEBYTECODE": "1", "NUMBA_CACHE_DIR": "cache"}
        return subprocess.check_output([sys.executable, "-c", STAMPS], env=environment, text=True).split()

    Path("pack").mkdir()
    for name, text in {"__init__": "", "kinds": KINDS, "callers": CALLERS}.items():
        Path(f"pack/{name}.py").write_text(text)
    before, after = stamps(2), stamps(7)
    assert (before[-2:], after[-2:]) == (["2", "2"], ["7", "7"])
    assert [use for use, old, new in zip(USES, before, after, strict=False) if old == new] == ["constant(1)"]


def add(first, second):
    return first + second


def test_two_processes_that_save_at_once_do_not_mix_up_their_code(monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", "cache")
    stromata.compiled(add)(1, 2)
    (index,) = Path("cache").rglob("*.nbi")
    index.rename("late")  # The second has not seen this index, which is then the last to be written.
    stromata.compiled(add)(0.5, 0.25)
    Path("late").replace(index)
    again = stromata.compiled(add)
    assert (repr(again(1, 2)), len(again.stats.cache_hits)) == ("3", 1)


@pytest.mark.parametrize(
    "part",
    [
        "caching.FunctionCache",
        "caching.IndexDataCacheFile",
        "caching.Cache._load_overload",
        "runtime.rtsys",
        "typing.templates._OverloadFunctionTemplate",
    ],
)
def test_without_a_private_part_of_numba_it_compiles_and_warns_once(part, monkeypatch, caplog):
    numba.njit(add)(1, 2)  # numba has then imported what it needs itself.
    monkeypatch.setattr(numba.config, "CACHE_DIR", "cache")
    monkeypatch.setattr(private_parts, "_losses", set())
    monkeypatch.setattr(code_cache, "_cache_class", code_cache._cache_class.__wrapped__)
    monkeypatch.delattr(f"numba.core.{part}")
    assert [stromata.compiled(add)(1, 2) for _ in range(2)] == [3, 3]
    assert caplog.text.count("compiles afresh") == 1


def test_a_callback_is_compiled_though_numbas_class_has_changed(monkeypatch, caplog):
    known = ccallback.CFunc
    monkeypatch.setattr(private_parts, "_losses", set())
    monkeypatch.setattr(ccallback, "CFunc", lambda function, signature, **named: known(function, signature, **named))
    callback = code_cache.cached_callback(add, numba.int64(numba.int64, numba.int64), {"_nrt": False})
    assert callback.ctypes(1, 2) == 3
    assert "compiles afresh" in caplog.text


OWN = """
@compiled_in_place
def checked(number):
    if number < 0:
        raise ValueError("below zero")
    return max(number, 1)
@compiled_callee
def announced(number):
    print("got", number)
@stromata.compiled
def factorial(number):
    return number * factorial(number - 1) if checked(number) > 1 else 1
@stromata.compiled
def zeros(number):
    return np.zeros(checked(number) + checked(1))
"""


@pytest.fixture
def own(monkeypatch):
    """Functions that pass for stromata's own, and are kept off the disk."""
    monkeypatch.setattr("stromata.support.compiling.keep_on_disk", lambda *_, **__: None)

    def define():
        names = {"compiled_in_place": compiled_in_place, "compiled_callee": compiled_callee}
        exec(OWN, names := names | {"__name__": "stromata", "stromata": stromata, "np": np})
        return names

    return define


def test_a_callee_gets_machine_code_only_when_python_calls_it(own, capsys):
    checked, announced, factorial, zeros = map(own().get, ["checked", "announced", "factorial", "zeros"])
    assert (zeros(2).tolist(), factorial(4), checked.signatures) == ([0, 0, 0], 24, [])
    with pytest.raises(ValueError, match="below zero"):
        zeros(-1)
    assert checked(0) == 1

    @numba.njit
    def of_a_user(number):
        announced(number)
        return len(zeros(number)) + factorial(number)

    assert (of_a_user(3), capsys.readouterr().out) == (10, "got 3\n")


@pytest.mark.parametrize("part", ["codegen.JITCodeLibrary", "cpu.CPUContext"])
def test_without_the_shortcuts_it_compiles_and_warns_once(part, own, monkeypatch, caplog):
    numba.njit(add)(1, 2)
    monkeypatch.setattr(private_parts, "_losses", set())
    monkeypatch.setattr(shortcuts, "_pipelines", shortcuts._pipelines.__wrapped__)
    with monkeypatch.context() as patch:
        patch.setattr(f"numba.core.{part}", object)
        functions = own()
    assert functions["factorial"](3) == 6
    assert functions["checked"].signatures
    assert caplog.text.count("compiling takes longer") == 1
