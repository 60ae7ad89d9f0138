"""Packing a model so that another process, or another machine, runs exactly the same thing.

A user's own functions, classes and modules travel by value, as they are in memory now. A worker
that imported them instead would miss a constant set at run time, or find a newer file or none.
"""

import contextlib
import functools
import io
import marshal
import os
import pickle
import sys
import threading
import uuid
import weakref
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from importlib.machinery import ModuleSpec
from types import CodeType, FunctionType, ModuleType
from typing import Any, ClassVar

import cloudpickle

from desim.execution.global_generators import global_generator, global_generator_name
from desim.execution.own_code import SourceFile, imported_names, is_own, is_own_module, own_sources

_CACHED_FUNCTION = type(functools.cache(len))
_registry_lock = threading.Lock()
_sent_classes: weakref.WeakValueDictionary[str, type] = weakref.WeakValueDictionary()
_received_classes: weakref.WeakKeyDictionary[type, str] = weakref.WeakKeyDictionary()
_interpreter_key = uuid.uuid4().hex


@dataclass(frozen=True)
class Parcel:
    """A pickle, with the source of the user's modules that it will import."""

    data: bytes
    sources: Mapping[str, SourceFile]
    by_value: bool
    sender: str
    python: str

    def open(self) -> Any:
        if self.python != sys.implementation.cache_tag:  # Another Python's bytecode could crash it.
            raise RuntimeError(f"it runs {sys.implementation.cache_tag}, not {self.python}")
        if self.sender != _process_key():  # Threads import as their own process does.
            _ShippedModules.offer(self.sources)
        return pickle.loads(self.data)


def wrap(thing: object, name: str, *, by_value: bool = True) -> Parcel:
    if by_value:
        # A module may hold a lock or a connection, which importing it makes afresh.
        with contextlib.suppress(Exception):
            return _Outbound(by_value=True).parcel(thing)
    try:
        return _Outbound(by_value=False).parcel(thing)
    except Exception as error:
        raise TypeError(
            f"{name} cannot be sent to workers: {error}. Create any file, connection or lock "
            "inside the model, or run without workers and executor."
        ) from error


def dump_reply(thing: object) -> bytes:
    """Pickle a worker's result, so that the user's classes arrive as the originals."""
    file = io.BytesIO()
    _Inbound(file).dump(thing)
    return file.getvalue()


class _Call:
    """Unpickles as the result of a call, made once however often it is referred to."""

    def __init__(self, function: Callable[..., Any], *arguments: object) -> None:
        self._call = function, arguments

    def __reduce__(self) -> tuple[Any, ...]:
        return self._call


class _Outbound(cloudpickle.Pickler):  # type: ignore[misc]
    def __init__(self, *, by_value: bool) -> None:
        self._file = io.BytesIO()
        super().__init__(self._file)
        self._by_value = by_value
        self._imports: set[str] = set()
        self._modules: dict[int, _Call] = {}

    def parcel(self, thing: object) -> Parcel:
        self.dump(thing)
        sources = own_sources(self._imports)
        return Parcel(
            self._file.getvalue(),
            sources,
            self._by_value,
            _process_key(),
            sys.implementation.cache_tag,
        )

    def reducer_override(self, thing: Any) -> Any:
        if name := global_generator_name(thing):  # A copy would miss the model's random.seed().
            return global_generator, (name,)
        if isinstance(thing, CodeType):  # cloudpickle drops the file name, and so the traceback.
            return marshal.loads, (marshal.dumps(thing),)
        if isinstance(thing, ModuleType) and is_own(vars(thing)):
            return self._reduce_module(thing)
        if isinstance(thing, _CACHED_FUNCTION) and is_own_module(thing.__module__):
            return _cache, (thing.__wrapped__, thing.cache_parameters())
        if not isinstance(thing, type | FunctionType) or not is_own_module(thing.__module__):
            return super().reducer_override(thing)
        reduced = self._reduce_by_value(thing) if self._by_value else None
        reduced = reduced or super().reducer_override(thing)
        if reduced is NotImplemented:
            self._imports.add(thing.__module__)
            return reduced
        make, arguments, *state = reduced
        if isinstance(thing, type):
            # With cloudpickle's tracking id, a copy would overwrite the original's methods.
            key = f"{_process_key()}-{id(thing)}"
            _sent_classes[key] = thing
            return _receive_class, (key, make, (*arguments[:-2], None, arguments[-1])), *state
        self._imports.update(imported_names(thing.__code__, thing.__globals__.get("__package__")))
        # A function must share its globals with its module, as `config.rate = 2` relies on.
        namespace = _Call(vars, self._empty_module(thing.__globals__))
        return make, (arguments[0], namespace, *arguments[2:]), *state

    def _reduce_by_value(self, thing: type | FunctionType) -> Any:
        module = sys.modules.get(thing.__module__)
        with _registry_lock:
            if module is None or module.__name__ in cloudpickle.list_registry_pickle_by_value():
                return None
            cloudpickle.register_pickle_by_value(module)
            try:
                return super().reducer_override(thing)
            finally:
                cloudpickle.unregister_pickle_by_value(module)

    def _reduce_module(self, module: ModuleType) -> Any:
        if not self._by_value:
            self._imports.add(module.__name__)
            return NotImplemented
        skipped = ("__builtins__", "__loader__", "__spec__", "__path__")
        contents = {name: value for name, value in vars(module).items() if name not in skipped}
        return _same, (self._empty_module(vars(module)),), contents

    def _empty_module(self, namespace: dict[str, Any]) -> _Call:
        known = {key: namespace[key] for key in ("__package__", "__file__") if key in namespace}
        call = _Call(_new_module, str(namespace.get("__name__")), known)
        return self._modules.setdefault(id(namespace), call)


class _Inbound(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, thing: Any) -> Any:
        if isinstance(thing, type) and thing in _received_classes:
            return _original_class, (_received_classes[thing],)
        return super().reducer_override(thing)


def _process_key() -> str:
    return f"{_interpreter_key}-{os.getpid()}"


def _same(thing: object) -> object:
    return thing


def _cache(function: Callable[..., Any], options: dict[str, Any]) -> object:
    return functools.lru_cache(**options)(function)


def _new_module(name: str, contents: dict[str, Any]) -> ModuleType:
    module = ModuleType(name)
    vars(module).update(contents)
    return module


def _receive_class(key: str, make: Callable[..., type], arguments: tuple[Any, ...]) -> type:
    made = make(*arguments)
    _received_classes[made] = key
    return made


def _original_class(key: str) -> type:
    return _sent_classes[key]


class _ShippedModules:
    """An importer of the source files that came in parcels."""

    sources: ClassVar[dict[str, SourceFile]] = {}

    @classmethod
    def offer(cls, sources: Mapping[str, SourceFile]) -> None:
        if sources and cls not in sys.meta_path:
            sys.meta_path.insert(0, cls)
        # A cluster's worker outlives a study, and may hold an earlier version of a file.
        if any(cls.sources.get(name, source) != source for name, source in sources.items()):
            for name in cls.sources:
                if getattr(sys.modules.get(name), "__loader__", None) is cls:
                    del sys.modules[name]
        cls.sources.update(sources)

    @classmethod
    def find_spec(cls, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        if name not in cls.sources:
            return None
        source = cls.sources[name]
        spec = ModuleSpec(name, cls, origin=source.path, is_package=source.is_package)  # type: ignore[arg-type]
        spec.has_location = bool(source.path)
        if source.is_package and source.path:
            spec.submodule_search_locations = [os.path.dirname(source.path)]
        return spec

    @staticmethod
    def create_module(spec: ModuleSpec) -> None:
        return None

    @classmethod
    def exec_module(cls, module: ModuleType) -> None:
        exec(cls.sources[module.__name__].compiled(), vars(module))
