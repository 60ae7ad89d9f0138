"""A digest of a value and of all that it reaches, the same in every process."""

import abc
import builtins
import collections
import copyreg
import enum
import functools
import hashlib
import importlib
import itertools
import os
import random
import sys
import types
import uuid
from collections.abc import Callable, ItemsView, Iterable, Iterator, KeysView, Mapping, ValuesView
from typing import Any

import numpy as np

from desim.execution.shipping.global_generators import global_generator_name
from desim.execution.shipping.own_code import (
    imported_names,
    is_own,
    is_own_module,
    nested_code,
    own_sources,
)
from desim.execution.store.bytecode import Use, code_digest, digest, outside_uses
from desim.sources.base import Source

_PLAIN = {type(None), bool, int, float, complex, str, bytes, range}
_NUMBERS = {type(None), bool, int, float}
_COLLECTIONS = (list, set, dict, collections.deque, collections.Counter, collections.defaultdict)
_WRITING_METHODS = {"append", "appendleft", "extend", "add", "update", "clear"}
_CLASS_CACHES = ("_abc_impl", "_value2member_map_")
_BUILTINS = frozenset(vars(builtins))
_STANDARD_NAMES = frozenset([*vars(types), *vars(abc)])
_UNSET = "<not set>"
UNREADABLE = "that it uses cannot be read"
# Objects from these modules stand for something outside the model, and hold none of its values.
_HANDLES = ("_io", "_thread", "threading", "_socket", "socket", "sqlite3", "_contextvars")
_DICT_VIEWS = (KeysView, ValuesView, ItemsView)
_ENUMS_OWN = ("_value_", "_name_", "_sort_order_", "__objclass__", "_inverted_")
# Stored fingerprints name desim's functions and classes by the module that first held them.
_RELEASED_IN = {
    "Comparison": "desim.studies.compare_result",
    "CoverageResult": "desim.studies.coverage_result",
    "Result": "desim.studies.result",
    "Selection": "desim.studies.select_best_result",
    "SurfaceResult": "desim.studies.response_surface_result",
    "SweepResult": "desim.studies.sweep_result",
    "_rebuild": "desim.modeling.distributions",
    "analyze": "desim.studies.analyze",
    "as_distribution": "desim.modeling.distributions",
    "compare": "desim.studies.compare",
    "coverage": "desim.studies.coverage",
    "response_surface": "desim.studies.response_surface",
    "select_best": "desim.studies.select_best",
    "sweep": "desim.studies.sweep",
}
_MOVED = {
    "desim.execution.store.reader": "desim.execution.store",
    "desim.modeling.base.clock": "desim.modeling.clock",
    "desim.modeling.base.collectors": "desim.modeling.collectors",
    "desim.modeling.base.patches": "desim.modeling.patches",
    "desim.modeling.base.timetables": "desim.modeling.timetables",
    "desim.modeling.randomness.arrivals": "desim.modeling.arrivals",
    "desim.modeling.randomness.choices": "desim.modeling.choices",
    "desim.modeling.randomness.controls": "desim.modeling.controls",
    "desim.modeling.randomness.cursor": "desim.modeling.cursor",
    "desim.modeling.randomness.distributions": "desim.modeling.distributions",
    "desim.modeling.randomness.families": "desim.modeling.families",
    "desim.modeling.randomness.quantiles": "desim.modeling.quantiles",
    "desim.modeling.randomness.seeding": "desim.modeling.seeding",
    "desim.modeling.randomness.streams": "desim.modeling.streams",
    "desim.modeling.resources.servers": "desim.modeling.resources",
    "desim.modeling.resources.breakdowns": "desim.modeling.breakdowns",
    "desim.modeling.resources.duty": "desim.modeling.duty",
    "desim.modeling.resources.faults": "desim.modeling.faults",
    "desim.modeling.resources.holders": "desim.modeling.holders",
    "desim.modeling.resources.jobs": "desim.modeling.jobs",
    "desim.modeling.resources.lists": "desim.modeling.lists",
    "desim.modeling.resources.shifts": "desim.modeling.shifts",
    "desim.modeling.twins": "desim.modeling.compiled.twins",
}


class Hasher:
    """Follows the user's code and data. A library's functions and classes count by name.

    `parts` labels what was found on the way, only so that a message can say what changed.
    """

    def __init__(self, own_package: str | None = None) -> None:
        self.parts: dict[str, str] = {}
        self.libraries: set[str] = set()
        self.empty: set[str] = set()
        #: What decides the model too, though the first release's digests left it out.
        self.overlooked: list[tuple[str, Callable[[], object]]] = []
        self._followed = ("desim.models.", *([f"{own_package}."] if own_package else []))
        # Each value is kept, so that its id is not reused.
        self._seen: dict[int, tuple[object, str]] = {}
        self._depth = 0

    def of(self, value: Any) -> str:
        if type(value) in (np.float64, np.int64, np.bool_, np.str_):
            value = value.item()
        if type(value) in _PLAIN:
            return repr(value)
        if id(value) not in self._seen:
            self._seen[id(value)] = value, f"<cycle {self._depth}>"
            self._depth += 1
            self._seen[id(value)] = value, digest(*self._contents(value))
            self._depth -= 1
        return self._seen[id(value)][1]

    def _contents(self, value: Any) -> tuple[object, ...]:
        kind = type(value)
        if kind in (list, tuple):
            plain = set(map(type, value)) <= _PLAIN
            return kind.__name__, list(map(repr if plain else self.of, value))
        if kind in (dict, types.MappingProxyType):
            return "dict", self.of(list(value)), self.of(list(value.values()))
        if isinstance(value, set | frozenset):
            return "set", sorted(map(self.of, value))
        if kind in (np.ndarray, np.memmap):
            return self._array(value)
        if isinstance(value, types.FunctionType):
            return self._function(value)
        if isinstance(value, type):
            return self._class(value)
        if isinstance(value, types.ModuleType):
            return self._module(value)
        if isinstance(value, Source):
            return "source", self.of(value.definition()), self.of(dict(value.parameters))
        if isinstance(value, enum.Enum):
            if own := {key: each for key, each in vars(value).items() if key not in _ENUMS_OWN}:
                self._add(f"{kind.__name__}.{value.name}", own)
            return self.of(kind), value.name, self.of(value.value)
        if isinstance(value, types.MethodType):
            return "method", self.of(value.__func__), self.of(value.__self__)
        if isinstance(value, property):
            return "property", self.of(value.fget), self.of(value.fset)
        if isinstance(value, staticmethod | classmethod):
            return kind.__name__, self.of(value.__func__)
        if isinstance(value, functools.cached_property):
            return kind.__name__, self.of(value.func)
        return self._instance(value)

    def _array(self, array: Any) -> tuple[object, ...]:
        if array.dtype.hasobject:
            return "array", array.shape, self.of(array.tolist())
        data = np.ascontiguousarray(array).reshape(-1).view(np.uint8)
        return "array", array.shape, str(array.dtype), hashlib.sha256(data.data).hexdigest()

    def _instance(self, value: Any) -> tuple[object, ...]:
        kind = type(value)
        library = str(kind.__module__).partition(".")[0]
        if name := global_generator_name(value):  # The model seeds it, so its state is ignored.
            return "global generator", name
        if value is os.environ or library == "logging":
            return (kind.__name__,)
        if library == "pandas" and hasattr(value, "to_numpy"):
            # How pandas lays a table out in memory depends on its history.
            if attrs := getattr(value, "attrs", None):
                self._add(f"the attrs of a {kind.__name__}", attrs)
            if hasattr(value, "columns"):
                return "frame", self.of(list(value.items()))
            labels = [getattr(value, each, None) for each in ("name", "names", "index")]
            return kind.__name__, self.of(value.to_numpy()), self.of(labels)
        is_cache = library in ("functools", "numba") and not isinstance(value, functools.partial)
        if is_cache and hasattr(value, "__wrapped__"):  # Its other state is what it has worked out.
            return self.of(kind), self.of(value.__wrapped__)
        try:
            reducer = copyreg.dispatch_table.get(kind)
            reduced = reducer(value) if reducer else value.__reduce_ex__(4)
        except RecursionError:
            raise
        except Exception:
            self._add_unpicklable(value)
            return self.of(kind), self.of(getattr(value, "__dict__", None))
        if isinstance(reduced, str):
            return getattr(value, "__module__", None), reduced
        pieces = [list(each) if isinstance(each, Iterator) else each for each in reduced]
        return self.of(kind), self.of(pieces)

    def _add(self, label: str, value: object) -> None:
        self.overlooked.append((label, lambda: value))

    def _add_unpicklable(self, value: Any) -> None:
        name = type(value).__name__
        if isinstance(value, _DICT_VIEWS):
            self._add(f"a {name}", list(value))
        elif isinstance(value, itertools.count | itertools.repeat):
            self._add(f"a {name}", repr(value))
        elif not (hasattr(value, "__dict__") or type(value).__module__ in _HANDLES):
            self._add(f"a {name} {UNREADABLE}", uuid.uuid4().hex)

    def _add_imported(self, code: types.CodeType, names: Iterable[str]) -> None:
        """The source of a module that a function imports says nothing of what was set since."""
        mentioned = sorted({name for each in nested_code(code) for name in each.co_names})

        def values(module: str) -> object:
            try:
                held = vars(importlib.import_module(module))
            except (Exception, SystemExit):  # The model may never take the branch that imports it.
                return None
            used = {name: held[name] for name in mentioned if name in held and name[:2] != "__"}
            return {k: x for k, x in used.items() if not isinstance(x, types.ModuleType)}

        self.overlooked += [(f"a value in {x}", functools.partial(values, x)) for x in names]

    def _function(self, function: types.FunctionType) -> tuple[object, ...]:
        namespace, code = function.__globals__, function.__code__
        cells = dict(zip(code.co_freevars, map(_content, function.__closure__ or ()), strict=True))
        defaults = function.__defaults__, function.__kwdefaults__
        if not (is_own(namespace) or self._is_followed_library(namespace.get("__name__"))):
            name = self._library_name(namespace.get("__name__"), code.co_qualname)
            # What a library's factory or decorator made may hold the user's values.
            made = "<locals>" in code.co_qualname and not self._is_exported(function)
            return name, self.of((cells, defaults)) if made else None
        own = self._note(f"the code of {function.__name__}", code_digest(code))
        given = self._note(f"a default value of {function.__name__}", self.of(defaults))
        used: dict[tuple[bool, str], str] = {}
        reseeded = set()
        for use in outside_uses(code):
            value = (namespace if use.is_global else cells).get(use.name, _UNSET)
            if use.name in ("__name__", "__file__") or (value is _UNSET and use.name in _BUILTINS):
                continue
            if use.attributes == ("seed",) and _is_generator(value):
                reseeded.add(use.name)
            if use.name not in reseeded and not _only_writes(use, value):
                label, value = self._resolve(use, value)
                used[use.is_global, label] = self._variable(label, value)
        names = imported_names(code, namespace.get("__package__"))
        imported = own_sources(names)
        self._add_imported(code, [name for name in dict.fromkeys(names) if name in imported])
        if any("__subclasses__" in each.co_names for each in nested_code(code)):
            self.overlooked.append(("a subclass", self._subclasses))
        modules = [
            self._note(f"the module {name}", code_digest(source.compiled()))
            for name, source in imported.items()
        ]
        attributes = {key: each for key, each in vars(function).items() if key[:2] != "__"}
        return "function", own, given, used, modules, self.of(attributes)

    def _resolve(self, use: Use, value: Any) -> tuple[str, Any]:
        """Follow `config.RATE` into the user's module, whose other contents do not matter."""
        label = use.name
        for attribute in use.attributes:
            if not (isinstance(value, types.ModuleType) and self._follows(value.__name__)):
                break
            label, value = f"{label}.{attribute}", getattr(value, attribute, _UNSET)
        return label, value

    def _class(self, kind: type) -> tuple[object, ...]:
        if not self._follows(kind.__module__):
            # A class that is made at run time, as by make_dataclass, may be credited to these.
            if kind.__module__ in ("types", "abc") and kind.__name__ not in _STANDARD_NAMES:
                members = {k: x for k, x in vars(kind).items() if _decides_behaviour(k, x)}
                defaults = getattr(members.get("__init__"), "__defaults__", None)
                self._add(kind.__name__, [members, defaults, kind.__bases__])
            return (self._library_name(kind.__module__, kind.__qualname__),)
        members = {
            name: self._variable(f"{kind.__name__}.{name}", member)
            for name, member in list(vars(kind).items())
            if _decides_behaviour(name, member)
        }
        return "class", kind.__name__, self.of(kind.__bases__), sorted(members.items())

    def _subclasses(self) -> list[list[type]]:
        seen = [each for each, _ in self._seen.values() if isinstance(each, type)]
        own: list[Any] = [each for each in seen if self._follows(each.__module__)]
        return [list[type](type.__subclasses__(each)) for each in own]

    def _module(self, module: types.ModuleType) -> tuple[object, ...]:
        if not is_own(vars(module)):
            return (self._library_name(module.__name__, ""),)
        return "module", [
            (name, self._variable(f"{module.__name__}.{name}", member))
            for name, member in list(vars(module).items())
            if not name.startswith("__")
        ]

    def _variable(self, label: str, value: Any) -> str:
        hashed = self.of(value)
        if value is None or (isinstance(value, dict) and not value):
            self.empty.add(label)
        # Text is never shown, as it may be a password. Code has a label of its own.
        if type(value) in _NUMBERS:
            self.parts.setdefault(label, hashed)
        elif not isinstance(value, types.FunctionType | types.ModuleType | type):
            self._note(label, hashed)
        return hashed

    def _note(self, label: str, hashed: str) -> str:
        self.parts[label] = "#" + digest(self.parts.get(label), hashed)[:16]
        return hashed

    def _library_name(self, module: object, name: str) -> str:
        self.libraries.add(library := str(module).partition(".")[0])
        module = _MOVED.get(str(module), module)
        return f"{_RELEASED_IN.get(name, module) if library == 'desim' else module}:{name}"

    def _follows(self, module: object) -> bool:
        return is_own_module(module) or self._is_followed_library(module)

    def _is_followed_library(self, module: object) -> bool:
        return f"{module}.".startswith(self._followed)

    def _is_exported(self, function: types.FunctionType) -> bool:
        """Whether a library offers this very function, as one of its own decorators left it."""
        module = sys.modules.get(function.__module__)
        found = getattr(module, "__dict__", {}).get(function.__name__)
        return found is function and not self._follows(function.__module__)


def _content(cell: types.CellType) -> object:
    try:
        return cell.cell_contents
    except ValueError:
        return _UNSET


def _decides_behaviour(name: str, member: object) -> bool:
    """Beside methods, a class's __special__ members only describe it, and may hold addresses."""
    if name.startswith("__") and name.endswith("__") and name != "__pydantic_fields__":
        is_method = isinstance(member, types.FunctionType | staticmethod | classmethod)
        return is_method and name != "__annotate_func__"
    return name not in _CLASS_CACHES


def _is_generator(value: object) -> bool:
    return isinstance(value, random.Random | np.random.RandomState)


def _only_writes(use: Use, value: Any) -> bool:
    """Whether this is a log or a counter, whose contents cannot reach an output from here."""
    if use.kind == "count":
        return type(value) in (int, float)
    if type(value) not in _COLLECTIONS:
        return False
    return use.kind == "entry" or (
        len(use.attributes) == 1 and use.attributes[0] in _WRITING_METHODS
    )


def library_versions(names: set[str]) -> Mapping[str, str]:
    modules = {name: sys.modules.get(name) for name in sorted(names - sys.stdlib_module_names)}
    found = {name: getattr(module, "__version__", None) for name, module in modules.items()}
    return {name: version for name, version in found.items() if isinstance(version, str)}
