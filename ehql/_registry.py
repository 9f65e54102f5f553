"""Finds plugins, and builds the one that a user names."""

import functools
import inspect
import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from importlib.metadata import entry_points
from typing import Any

import pluggy

from ehql._base.errors import EhqlError, listing, suggestion, warn
from ehql.interfaces import (
    Backend,
    Floats,
    Layout,
    MarginalEstimator,
    Prior,
    Regressions,
    Rows,
    hooks,
)

INTERFACES: dict[str, type] = {"prior": Prior, "marginal": MarginalEstimator, "backend": Backend}
DEFAULT_BACKEND = "numba"
KINDS = (*INTERFACES, "writer")


@dataclass(frozen=True)
class Entry:
    """One name that a plugin offers. ``source`` is the plugin's module and package."""

    kind: str
    name: str
    factory: Callable[..., Any]
    source: str


@dataclass(frozen=True)
class Registry:
    """All that the installed plugins offer, and why each broken one offers nothing."""

    manager: pluggy.PluginManager
    entries: tuple[Entry, ...]
    failures: dict[str, str]

    def names(self, kind: str) -> list[str]:
        return sorted({entry.name for entry in self.entries if entry.kind == kind})

    def factory(self, kind: str, name: str) -> Callable[..., Any]:
        found = [entry for entry in self.entries if (entry.kind, entry.name) == (kind, name)]
        if len(found) > 1:
            raise EhqlError(
                f"The {kind} {name!r} is registered more than once, by "
                f"{listing(entry.source for entry in found)}. Uninstall or rename one of them."
            )
        if not found:
            broken = f" These failed to load: {listing(self.failures)}." if self.failures else ""
            raise EhqlError(
                f"There is no {kind} named {name!r}. "
                f"Available: {listing(self.names(kind), most=30)}.{broken}"
            )
        return found[0].factory


@functools.cache
def registry() -> Registry:
    """Load the ``ehql`` entry points once. One that fails is named and left out."""
    manager = pluggy.PluginManager("ehql")
    manager.add_hookspecs(hooks)
    entries: list[Entry] = []
    failures: dict[str, str] = {}
    for point in entry_points(group="ehql"):
        source = f"{point.value} ({point.dist.name if point.dist else point.name})"
        try:
            plugin = point.load()
            if not manager.is_registered(plugin):
                manager.register(plugin, name=source)
                # A misspelt or unmarked hook would otherwise offer nothing, in silence.
                manager.check_pending()
                if not manager.get_hookcallers(plugin):
                    raise TypeError("it has no function marked with @ehql.hookimpl")
                entries += _offers(manager, source)
        except (Exception, SystemExit) as error:
            manager.set_blocked(source)
            failures[source] = f"{type(error).__name__}: {error}"
    for source, reason in failures.items():
        warn(f"The plugin {source} failed to load: {reason}")
    return Registry(manager, tuple(entries), failures)


def _offers(manager: pluggy.PluginManager, source: str) -> list[Entry]:
    entries = []
    for kind in KINDS:
        for hook in getattr(manager.hook, f"ehql_{kind}s").get_hookimpls():
            offered = hook.function() if hook.plugin_name == source else {}
            if not isinstance(offered, Mapping) or not all(
                isinstance(name, str) and callable(factory) for name, factory in offered.items()
            ):
                raise TypeError(
                    f"ehql_{kind}s must return a dict from name to class or function, "
                    f"not {offered!r}"
                )
            entries += [Entry(kind, name, factory, source) for name, factory in offered.items()]
    return entries


def build(kind: str, spec: object) -> Any:
    """The instance meant by a name, by a dict of ``name`` and options, or by itself."""
    interface = INTERFACES[kind]
    if isinstance(spec, interface):
        return spec
    options = dict(spec) if isinstance(spec, Mapping) else {"name": spec}
    name = options.pop("name", None)
    if not isinstance(name, str):
        raise EhqlError(
            f"{kind} must be a name, a dict of 'name' and options, or an instance of "
            f"ehql.{interface.__name__}, not {spec!r}."
        )
    factory = registry().factory(kind, name)
    _check_options(f"The {kind} {name!r}", factory, options)
    built = factory(**options)
    if not isinstance(built, interface):
        raise EhqlError(f"The {kind} {name!r} is not an ehql.{interface.__name__}: {built!r}.")
    return built


def usable_backend(
    spec: object, check: Callable[[Backend, str], None] = lambda *_: None
) -> tuple[Backend, str]:
    """The backend that a user means, and its name. There is never a silent fallback.

    ``check`` may refuse it before the user is told how to make it available. One that needs a
    device is not asked yet whether it is available.
    """
    spec = DEFAULT_BACKEND if isinstance(spec, str) and spec == "auto" else spec
    backend: Backend = build("backend", spec)
    check(backend, describe(spec))
    if backend.needs_device:
        return AskedWhereLoaded(backend, describe(spec)), describe(spec)
    require_available(backend, describe(spec))
    return backend, describe(spec)


def require_available(backend: Backend, name: str, place: str = "") -> None:
    if reason := backend.unavailable():
        raise EhqlError(f"The backend {name!r} is unavailable{place}: {reason}")


class AskedWhereLoaded(Backend):
    """One fit's view of a backend that needs a device, which only an executor's workers may have.

    It puts off every question until a chain is loaded, which is still before the first sweep.
    """

    def __init__(self, backend: Backend, name: str, caller: bool = True) -> None:
        self.backend, self.name, self.chains, self.asked = backend, name, 1, False
        self.caller = threading.current_thread() if caller else None
        self.announce: Callable[[str], None] = lambda _: None

    def __reduce__(self) -> tuple[Any, ...]:
        """The next worker may be on another machine, so it is asked afresh."""
        return AskedWhereLoaded, (self.backend, self.name, False)

    def check(self, layout: Layout, chains: int) -> None:
        self.chains = chains

    def prepare(self, announce: Callable[[str], None]) -> None:
        self.announce = announce

    def regressions(self, announce: Callable[[str], None]) -> Regressions | None:
        """The chained model does some of its work on the caller's machine."""
        require_available(self.backend, self.name)
        return self.backend.regressions(announce)

    def load(self, layout: Layout, latents: Floats, threads: int = 1) -> Rows:
        if not self.asked:
            here = threading.current_thread() is self.caller
            require_available(self.backend, self.name, "" if here else " on the executor's worker")
            self.backend.check(layout, self.chains if here else 1)
            self.backend.prepare(self.announce)
            self.asked = True
        return self.backend.load(layout, latents, threads)


@dataclass(frozen=True)
class Choice:
    """A plugin's name and options, as a fit records them. A bulky option's value is ``None``."""

    name: str
    options: dict[str, str | float | None] = field(default_factory=dict)

    @classmethod
    def of(cls, spec: object) -> "Choice":
        if not isinstance(spec, Mapping):
            return cls(spec if isinstance(spec, str) else type(spec).__name__)
        options = {k: v if isinstance(v, str | int | float) else None for k, v in spec.items()}
        return cls(str(options.pop("name", None)), options)

    def __str__(self) -> str:
        shown = [f"{key}={'...' if v is None else v}" for key, v in self.options.items()]
        return f"{self.name}({', '.join(shown)})" if shown else self.name


def describe(spec: object) -> str:
    """A plugin choice as it stands in a message."""
    return str(Choice.of(spec))


def _check_options(subject: str, factory: Callable[..., Any], options: dict[str, Any]) -> None:
    signature = inspect.signature(factory)
    try:
        signature.bind(**options)
    except TypeError as error:
        for key in options:
            if key not in signature.parameters:
                hint = suggestion(key, signature.parameters) if signature.parameters else ""
                raise EhqlError(f"{subject} has no option {key!r}. {hint}".strip()) from None
        raise EhqlError(f"{subject} cannot be built: {error}.") from None
