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
from desim.sources.identity import REVISIONS, Identity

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
# What a result says in words decides nothing.
_WORDS = ("reason", "warnings", "remarks", "notes", "method", "code", "verdict")
_OF_A_COLUMN = ("name", "index", "freq", "tz", "categories", "ordered")


class Hasher:
    """Follows the user's code and data. A library's functions and classes count by name.

    `parts` labels what was found on the way, only so that a message can say what changed.
    """

    # The hashers in released.py set these, and add to `traits`.
    is_released, is_exact = False, True

    def __init__(self, own_package: str | None = None) -> None:
        self.parts: dict[str, str] = {}
        self.libraries: set[str] = set()
        self.empty: set[str] = set()
        self.traits: set[str] = set()
        self._followed: tuple[str, ...] = (f"{own_package}.",) if own_package else ()
        self._indirect: list[tuple[str, Callable[[], object]]] = []
        self._revised: set[str] = set()
        # Each value is kept, so that its id is not reused.
        self._seen: dict[int, tuple[object, str]] = {}
        self._depth = 0

    @classmethod
    def definition_of(cls, source: Source) -> object:
        return source.definition()

    @staticmethod
    def parameters_of(source: Source) -> Mapping[str, Any]:
        return source._chosen

    def rest(self) -> list[tuple[str, str]]:
        """The digests of what the values so far reach indirectly, and of desim's revisions."""
        found = []
        while self._indirect:
            label, value = self._indirect.pop(0)
            found.append((label, self._note(label, self.of(value()))))
        for name in sorted(self._revised):
            label = f"revision {REVISIONS[name]} of desim.{name}, which changes its results,"
            found.append((name, self._note(label, repr(REVISIONS[name]))))
        return found

    def note_revisions(self, names: Iterable[str]) -> None:
        """A name such as "models.mm1" counts if all its words are among those of `names`."""
        words = {word for name in names for word in name.split(".")}
        self._revised.update(name for name in REVISIONS if words.issuperset(name.split(".")))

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
            self.note_revisions(value._public_names)
            stated = self.definition_of(value), dict(self.parameters_of(value))
            return "source", *map(self.of, stated)
        if kind is Identity or (_is_desims(kind) and hasattr(kind, "_identity")):
            identity = value if kind is Identity else value._identity()
            self.note_revisions([identity.name])
            return self._identified(identity)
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

    def _identified(self, identity: Identity) -> tuple[object, ...]:
        return "desim", identity.name, self.of(sorted(identity.fields.items()))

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
            if attrs := getattr(value, "attrs", None):
                self._add(f"the attrs of a {kind.__name__}", attrs)
            return self._pandas(value)
        if _is_desims(kind) and hasattr(kind, "to_dict"):
            return self._result(value)
        is_cache = library in ("functools", "numba") and not isinstance(value, functools.partial)
        if is_cache and hasattr(value, "__wrapped__"):  # Its other state is what it has worked out.
            return self.of(kind), self.of(value.__wrapped__)
        return self._pickled(value)

    def _pandas(self, value: Any) -> tuple[object, ...]:
        """How pandas lays a table out in memory depends on its history, so it is not pickled."""
        kind, dtype = type(value), getattr(value, "dtype", None)
        if hasattr(kind, "columns"):
            return "frame", self.of([value.columns, value.index, *(x for _, x in value.items())])
        if hasattr(kind, "levels"):
            return "levels", self.of([list(value.names), list(value.levels), list(value.codes)])
        # As floats, nullable numbers would lose digits, and the difference between NA and NaN.
        is_numpy = dtype is None or isinstance(dtype, np.dtype)
        data = value.to_numpy() if is_numpy else value.to_numpy(dtype=object)
        described = [getattr(each, x, None) for each in (value, dtype) for x in _OF_A_COLUMN]
        return kind.__name__, str(dtype), self.of(data), self.of(described)

    def _result(self, result: Any) -> tuple[object, ...]:
        return "result", self.of(_without_words(result.to_dict()))

    def _pickled(self, value: Any) -> tuple[object, ...]:
        kind = type(value)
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
        self._indirect.append((label, lambda: value))

    def _add_unpicklable(self, value: Any) -> None:
        name = type(value).__name__
        if isinstance(value, _DICT_VIEWS):
            self._add(f"a {name}", list(value))
        elif isinstance(value, itertools.count | itertools.repeat):
            self._add(f"a {name}", repr(value))
        elif not (hasattr(value, "__dict__") or type(value).__module__ in _HANDLES):
            self._add(f"a {name} {UNREADABLE}", uuid.uuid4().hex)

    def _add_imported(self, mentioned: list[str], names: Iterable[str]) -> None:
        """The source of a module that a function imports says nothing of what was set since."""

        def values(module: str) -> object:
            try:
                held = vars(importlib.import_module(module))
            except (Exception, SystemExit):  # The model may never take the branch that imports it.
                return None
            used = {name: held[name] for name in mentioned if name in held and name[:2] != "__"}
            return {k: x for k, x in used.items() if not isinstance(x, types.ModuleType)}

        self._indirect += [(f"a value in {x}", functools.partial(values, x)) for x in names]

    def _function(self, function: types.FunctionType) -> tuple[object, ...]:
        module, code = function.__globals__.get("__name__"), function.__code__
        if is_own(function.__globals__) or self._is_followed_library(module):
            return self._own_function(function)
        # What a library's factory or decorator made may hold the user's values.
        made = "<locals>" in code.co_qualname and not self._is_exported(function)
        held = _cells(function), (function.__defaults__, function.__kwdefaults__)
        return self._library_name(module, code.co_qualname), self.of(held) if made else None

    def _own_function(self, function: types.FunctionType) -> tuple[object, ...]:
        namespace, code, cells = function.__globals__, function.__code__, _cells(function)
        defaults = function.__defaults__, function.__kwdefaults__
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
        mentioned = sorted({name for each in nested_code(code) for name in each.co_names})
        self.note_revisions(mentioned)
        self._add_imported(mentioned, [name for name in dict.fromkeys(names) if name in imported])
        if "__subclasses__" in mentioned:
            self._indirect.append(("a subclass", self._subclasses))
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
            module = value.__name__ if isinstance(value, types.ModuleType) else None
            if not (module and (module == "desim.models" or self._follows(module))):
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
        if library != "desim" or not name or module == "desim.simpy":
            return f"{module}:{name}"
        self.note_revisions([f"{module}.{name}"])
        return self._own_name(str(module), name)

    def _own_name(self, module: str, name: str) -> str:
        """Neither the module nor a method's class is public."""
        return "desim:" + (name if "<locals>" in name else name.rpartition(".")[2])

    def _follows(self, module: object) -> bool:
        return is_own_module(module) or self._is_followed_library(module)

    def _is_followed_library(self, module: object) -> bool:
        return f"{module}.".startswith(self._followed)

    def _is_exported(self, function: types.FunctionType) -> bool:
        """Whether a library offers this very function, as one of its own decorators left it."""
        module = sys.modules.get(function.__module__)
        found = getattr(module, "__dict__", {}).get(function.__name__)
        return found is function and not self._follows(function.__module__)


def _is_desims(kind: type) -> bool:
    return str(kind.__module__).startswith("desim.")


def _without_words(data: Any) -> Any:
    if not isinstance(data, dict):
        return list(map(_without_words, data)) if isinstance(data, list) else data
    # An output may have one of those names too.
    return {k: _without_words(x) for k, x in data.items() if k not in _WORDS or isinstance(x, dict)}


def _cells(function: types.FunctionType) -> dict[str, object]:
    contents = map(_content, function.__closure__ or ())
    return dict(zip(function.__code__.co_freevars, contents, strict=True))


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
