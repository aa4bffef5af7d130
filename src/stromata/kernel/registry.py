"""Find plugins, and the components that they offer. One plugin's fault never reaches another."""

import functools
import hashlib
import importlib
import os
import sys
import traceback
import types
from collections.abc import Callable, Iterable, Mapping
from importlib import metadata
from pathlib import Path
from typing import Any

import attrs
import pluggy

from stromata.kernel import hooks
from stromata.kernel.components import Component
from stromata.kernel.contract import check_class, kind_of
from stromata.kernel.errors import InputError, StromataError, suggestion
from stromata.kernel.text import read_text

MOST_PLUGIN_BYTES = 4 * 2**20


@attrs.frozen
class Offer:
    """A component class under the name that a plugin gives it. `fault` says why it cannot be used."""

    name: str
    plugin: "Plugin" = attrs.field(eq=False, repr=False)
    kind: str
    cls: type[Component]
    fault: str = ""

    @property
    def full_name(self) -> str:
        return f"{self.plugin.name}:{self.name}"


@attrs.define
class Plugin:
    name: str
    version: str
    bundled: bool = False
    local: bool = False
    offers: list[Offer] = attrs.Factory(list)
    fault: str = ""


class _Manager(pluggy.PluginManager):
    def parse_hookimpl_opts(self, plugin: object, name: str) -> Any:
        # As in pytest, the prefix is enough: a forgotten decorator must not hide a plugin.
        options = super().parse_hookimpl_opts(plugin, name)
        if options is None and name.startswith("stromata_") and isinstance(getattr(plugin, name), types.FunctionType):
            return {}
        return options


def explain(error: BaseException) -> str:
    """Return the error and the line of the plugin that led to it."""
    machinery = (
        "<",
        *(
            f"{Path(file or '').parent}{os.sep}"
            for file in (Path(__file__).parent, importlib.__file__, pluggy.__file__)
        ),
    )
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if not frame.filename.startswith(machinery)]
    frames = [frame for frame in frames if frame.filename == frames[0].filename]
    where = f" ({Path(frames[-1].filename).name}, line {frames[-1].lineno})" if frames else ""
    kind = "" if type(error) in (ValueError, InputError) else f"{type(error).__name__}: "
    return f"{kind}{error}{where}"


def _load(plugin: Plugin, import_module: Callable[[], object]) -> Plugin:
    manager = _Manager(hooks.PROJECT)
    manager.add_hookspecs(hooks)
    try:
        module = import_module()
        manager.register(module, plugin.name)
        callers = manager.get_hookcallers(module) or []
        if not callers:
            raise ValueError(f"it defines none of the hooks {', '.join(hooks.BASE_CLASSES)}")
        for caller in callers:
            if caller.name not in hooks.BASE_CLASSES:
                raise ValueError(f"'{caller.name}' is not a hook; {suggestion(caller.name, hooks.BASE_CLASSES)}")
            classes = next(iter(caller()), None)
            if not isinstance(classes, Mapping) or not all(isinstance(name, str) for name in classes):
                raise ValueError(f"{caller.name} must return a dict of classes by name, not {classes!r}")
            plugin.offers += [
                _offer(name, plugin, cls, hooks.BASE_CLASSES[caller.name]) for name, cls in classes.items()
            ]
    except (Exception, SystemExit) as error:
        plugin.offers, plugin.fault = [], explain(error)
    return plugin


def _offer(name: str, plugin: Plugin, cls: Any, base: type[Component]) -> Offer:
    try:
        check_class(cls, base)
    except Exception as error:
        return Offer(name, plugin, kind_of(base), base, str(error))
    return Offer(name, plugin, kind_of(cls), cls)


@functools.cache
def installed_plugins() -> tuple[Plugin, ...]:
    plugins = []
    for entry in sorted(metadata.entry_points(group=hooks.PROJECT), key=lambda entry: (entry.name, entry.value)):
        package, version = (entry.dist.name, entry.dist.version) if entry.dist else ("", "")
        plugins.append(_load(Plugin(entry.name, version, bundled=package == hooks.PROJECT), entry.load))
    return tuple(plugins)


def bundled_component(name: str, parameters: Mapping[str, Any]) -> Any:
    """Make one of stromata's own components, importing no other plugin."""
    for entry in metadata.distribution(hooks.PROJECT).entry_points.select(group=hooks.PROJECT):
        for offer in _load(Plugin(entry.name, ""), entry.load).offers:
            if offer.name == name:
                return offer.cls(**parameters)
    raise StromataError(f"the bundled component '{name}' is missing; install stromata again")


def local_plugin(path: Path) -> Plugin:
    """Run a plugin file. Its version is a hash of its text."""
    return _run_source(path, read_text(path, MOST_PLUGIN_BYTES))


@functools.cache
def _run_source(path: Path, source: str) -> Plugin:
    version = hashlib.sha256(source.encode()).hexdigest()[:12]

    def import_module() -> object:
        module = types.ModuleType(f"stromata_local_{version}")
        module.__file__ = str(path)
        sys.modules[module.__name__] = module
        exec(compile(source, str(path), "exec", dont_inherit=True), vars(module))
        return module

    return _load(Plugin(path.name, version, local=True), import_module)


class Registry:
    """The installed plugins, and a scenario's local ones."""

    def __init__(self, local: Iterable[Plugin] = ()) -> None:
        self.plugins = (*installed_plugins(), *local)
        self.offers = [offer for plugin in self.plugins for offer in plugin.offers]

    def find(self, use: str, kind: str, *, prefer_bundled: bool = False) -> Offer:
        """Return the one usable component called `name` or `plugin:name`, or raise ValueError."""
        named = [offer for offer in self.offers if use in (offer.name, offer.full_name)]
        matches = [
            offer for offer in named if offer.kind == kind or (offer.fault and (offer.kind, kind) == ("rules", "tumor"))
        ]
        if prefer_bundled and len(matches) > 1:
            matches = [offer for offer in matches if offer.plugin.bundled or offer.plugin.local] or matches
        if len(matches) > 1:
            plugins = " and ".join(f"'{offer.plugin.name}'" for offer in matches)
            raise ValueError(f"the plugins {plugins} both offer '{use}'; pick one, as in \"{matches[-1].full_name}\"")
        if matches and matches[0].fault:
            raise ValueError(f"'{use}' of plugin '{matches[0].plugin.name}' cannot be used: {matches[0].fault}")
        if matches:
            return matches[0]
        if named:
            raise ValueError(f"'{use}' belongs under [{named[0].kind}], not [{kind}]")
        hint = suggestion(use, {offer.name for offer in self.offers if offer.kind == kind})
        broken = "".join(f" Plugin '{each.name}' failed to load: {each.fault}." for each in self.plugins if each.fault)
        raise ValueError(f"no plugin offers '{use}'; {hint}{'' if hint.endswith('?') else '.'}{broken}")
