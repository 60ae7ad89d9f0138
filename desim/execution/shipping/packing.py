"""Packing a study's work so that another process, or another machine, runs exactly the same thing.

A user's own functions, classes and modules travel by value, as they are in memory now. A worker
that imported them instead would miss a constant set at run time, or find a newer file or none.

The jobs of a study are pickled one after another with one memo, so whatever they share, such as a
table of data or a module, is sent once and exists once.
"""

import contextlib
import dis
import functools
import importlib
import io
import marshal
import os
import pickle
import sys
import threading
import typing
import uuid
import weakref
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from operator import attrgetter
from types import CodeType, FunctionType, ModuleType, SimpleNamespace
from typing import Any, NamedTuple

import cloudpickle

from desim.execution.shipping.global_generators import global_generator, global_generator_name
from desim.execution.shipping.module_values import settings_of
from desim.execution.shipping.own_code import SourceFile, imported_names, nested_code, source_of
from desim.execution.shipping.pickler import Pickler
from desim.execution.shipping.private_modules import PrivateModules
from desim.execution.shipping.user_modules import Belongings
from desim.sources.base import Source

_SMALL_BYTES = 32_000
_LOOKUPS = {"globals", "eval", "exec"}
_CACHED_FUNCTION = type(functools.cache(len))
_registry_lock = threading.Lock()
_sent_classes: weakref.WeakValueDictionary[str, type] = weakref.WeakValueDictionary()
_received_classes: weakref.WeakKeyDictionary[type, str] = weakref.WeakKeyDictionary()
_interpreter_key = uuid.uuid4().hex


class Piece(NamedTuple):
    """One job's pickles, with the source of the modules that a worker may have to run for it."""

    data: bytes
    sources: Mapping[str, SourceFile]


@dataclass(frozen=True)
class Parcel:
    """A study's pieces from number `first` on. A worker can `fetch` the others, or has them."""

    key: str
    sender: str
    python: str
    pieces: Sequence[Piece] = ()
    first: int = 0
    is_large: bool = False
    fetch: Callable[[str, int], Sequence[Piece]] | None = None

    @property
    def count(self) -> int:
        return self.first + len(self.pieces)

    def after(self, count: int) -> "Parcel":
        """Without the pieces that a worker has already."""
        return replace(self, pieces=self.pieces[count - self.first :], first=count)


class Shipment:
    """With `by_value=False`, workers run the user's files, and set the values that can be sent."""

    parcel: Parcel

    def __init__(self, *, by_value: bool) -> None:
        self.by_value = by_value
        self._belongings = Belongings()
        self._things: list[object] = []
        self._start()

    @property
    def left_out(self) -> list[str]:
        return self._pickler.left_out

    def add(self, thing: object) -> None:
        """Pack one more job. After an exception, the shipment is of no more use."""
        self._things.append(thing)
        while self.parcel.count < len(self._things):
            claimed = len(self._belongings.claimed)
            piece = self._pickler.piece(self._things[self.parcel.count])
            self._bytes += len(piece.data) + sum(len(x.text) for x in piece.sources.values())
            pieces = *self.parcel.pieces, piece
            self.parcel = replace(self.parcel, pieces=pieces, is_large=self._bytes > _SMALL_BYTES)
            if len(self._belongings.claimed) > claimed:  # Part of that package may be in by name.
                self._start()

    def _start(self) -> None:
        self._pickler = _Outbound(self._belongings, self.by_value)
        self._bytes = 0
        self.parcel = Parcel(uuid.uuid4().hex, _process_key(), sys.implementation.cache_tag)


class Unpacked:
    """One thread's own copy of a study's jobs, and of the user's modules."""

    def __init__(self, parcel: Parcel) -> None:
        if parcel.python != sys.implementation.cache_tag:  # Its bytecode could crash this Python.
            raise RuntimeError(f"it runs {sys.implementation.cache_tag}, not {parcel.python}")
        self.things: list[Any] = []
        self._is_at_home = parcel.sender == _process_key()
        self._modules = PrivateModules()
        self._file = io.BytesIO()
        reader = SimpleNamespace(
            read=lambda size: self._file.read(size),
            readinto=lambda buffer: self._file.readinto(buffer),
            readline=lambda: self._file.readline(),
        )
        self._unpickler = _Unpickler(reader)
        self._unpickler.modules = self._modules

    def in_use(self) -> contextlib.AbstractContextManager[None]:
        # In the user's own process, sys.modules is theirs.
        return contextlib.nullcontext() if self._is_at_home else self._modules.lent()

    def extend(self, pieces: Sequence[Piece]) -> None:
        for piece in pieces[len(self.things) :]:
            self._modules.sources.update(piece.sources)
            self._file = io.BytesIO(piece.data)
            self.things.append(self._unpickler.load())
            while self._file.tell() < len(piece.data):
                for setting in self._unpickler.load()[1]:
                    setting.apply()
            self._modules.reclaim_imports()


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


class _Outbound(Pickler):  # type: ignore[misc]
    def __init__(self, belongings: Belongings, by_value: bool) -> None:
        self._written: list[bytes] = []
        super().__init__(SimpleNamespace(write=self._written.append))
        self.left_out: list[str] = []
        self._belongings = belongings
        self._by_value = by_value
        self._private = _Call(_private_modules)
        self._modules: dict[int, _Call] = {}
        self._imports: list[str] = []
        self._followed = {"", "__main__"}

    def piece(self, thing: object) -> Piece:
        self.dump(thing)
        sources = {}
        while self._imports:
            name = self._imports.pop()
            if name not in self._followed:
                self._followed.add(name)
                if source := self._follow(name):
                    sources[name] = source
        data = b"".join(self._written)
        self._written.clear()
        return Piece(data, sources)

    def _follow(self, name: str) -> SourceFile | None:
        """Send a module that the model may import: a copy if it is loaded here, else its file."""
        module = sys.modules.get(name)
        if module is not None and not self._belongings.has_module(name):
            return None
        self._imports.append(name.rpartition(".")[0])
        if module is not None and self._is_copied(name):
            self.dump((module, ()))
            return None
        try:
            if (source := source_of(name, self._belongings.has_file)) is None:
                return None
            self._imports += source.imports(name)
        except (OSError, SyntaxError, ImportError, KeyError):
            return None  # The import fails on the worker too, if the model ever comes to it.
        if module is not None:
            settings, left_out = settings_of(module, self._belongings)
            self.left_out += left_out
            self.dump((None, settings))
        return source

    def reducer_override(self, thing: Any) -> Any:
        if name := global_generator_name(thing):  # A copy would miss the model's random.seed().
            return global_generator, (name,)
        if isinstance(thing, CodeType):  # cloudpickle drops the file name, and so the traceback.
            return marshal.loads, (marshal.dumps(thing),)
        if thing is importlib:
            return getattr, (self._private, "importlib")
        if thing is importlib.import_module:
            return getattr, (self._private, "import_module")
        for model in filter(callable, _models_in(thing)):
            self._belongings.claim(model)
        if isinstance(thing, ModuleType) and self._belongings.has(vars(thing)):
            return self._reduce_module(thing)
        if not self._is_own_definition(thing):
            return super().reducer_override(thing)
        if isinstance(thing, _CACHED_FUNCTION):
            return _cache, (thing.__wrapped__, thing.cache_parameters())
        if isinstance(thing, typing.NewType):
            return typing.NewType, (thing.__name__, thing.__supertype__)
        return self._reduce_definition(thing)

    def _is_own_definition(self, thing: Any) -> bool:
        if not isinstance(thing, type | FunctionType | _CACHED_FUNCTION | typing.NewType):
            return False
        # The user's decorator may have given its wrapper the name of a library's function.
        namespace = thing.__globals__ if isinstance(thing, FunctionType) else {}
        is_own_wrapper = _is_importable(namespace) and self._belongings.has(namespace)
        return is_own_wrapper or self._belongings.has_module(thing.__module__)

    def _reduce_definition(self, thing: Any) -> Any:
        reduced = self._reduce_by_value(thing) if self._is_copied(thing.__module__) else None
        reduced = reduced or super().reducer_override(thing)
        if reduced is NotImplemented:
            self._imports.append(thing.__module__)
            return reduced
        make, arguments, *state = reduced
        if isinstance(thing, type):
            # With cloudpickle's tracking id, a copy would overwrite the original's methods.
            key = f"{_process_key()}-{id(thing)}"
            _sent_classes[key] = thing
            return _receive_class, (key, make, (*arguments[:-2], None, arguments[-1])), *state
        # A function must share its globals with its module, as `config.rate = 2` relies on.
        namespace = thing.__globals__
        if not self._belongings.has(namespace):  # A library's decorator gave it the user's name.
            return reduced
        self._imports += self._modules_used(thing.__code__, namespace)
        if self._is_imported(namespace):  # The import and the settings supply its globals.
            state[0][1]["__globals__"] = {}
        return _function, (self._private, self._module(namespace), *arguments), *state

    def _modules_used(self, code: CodeType, namespace: dict[str, Any]) -> Iterable[str]:
        yield from imported_names(code, namespace.get("__package__"))
        # What is looked up by a computed name could be anything within reach.
        words = {word for each in nested_code(code) for word in each.co_names}
        if words & {"import_module", "__import__"} or words >= {"sys", "modules"}:
            yield from self._belongings.beside(namespace)
        elif words & _LOOKUPS and _global_names(code) & _LOOKUPS:
            yield str(namespace.get("__name__"))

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

    def _is_copied(self, name: str) -> bool:
        """A script, or a module with no file, cannot be imported on a worker."""
        spec = getattr(sys.modules.get(name), "__spec__", None)
        return self._by_value or name == "__main__" or spec is None

    def _is_imported(self, namespace: dict[str, Any]) -> bool:
        return _is_importable(namespace) and not self._is_copied(namespace["__name__"])

    def _reduce_module(self, module: ModuleType) -> Any:
        if self._is_imported(vars(module)):
            return _same, (self._module(vars(module)),)
        skipped = ("__builtins__", "__loader__", "__spec__", "__path__", "__warningregistry__")
        contents = {name: value for name, value in vars(module).items() if name not in skipped}
        return _same, (self._module(vars(module)),), contents, None, None, _fill

    def _module(self, namespace: dict[str, Any]) -> _Call:
        """The module of these globals on the worker. A copy starts empty."""
        name = str(namespace.get("__name__"))
        if self._is_imported(namespace):
            self._imports.append(name)
            return _Call(PrivateModules.import_module, self._private, name)
        known = {key: each for key, each in namespace.items() if key in ("__package__", "__file__")}
        if "__path__" in namespace:
            known["__path__"] = list(namespace["__path__"])
        call = _Call(PrivateModules.create, self._private, name, known, _is_importable(namespace))
        return self._modules.setdefault(id(namespace), call)


class _Unpickler(pickle.Unpickler):
    modules: PrivateModules

    def find_class(self, module: str, name: str) -> Any:
        if (module, name) == (__name__, _private_modules.__name__):
            return lambda: self.modules
        if module in self.modules:
            return attrgetter(name)(self.modules.import_module(module))
        return super().find_class(module, name)


class _Inbound(Pickler):  # type: ignore[misc]
    def reducer_override(self, thing: Any) -> Any:
        if isinstance(thing, type) and thing in _received_classes:
            return _original_class, (_received_classes[thing],)
        return super().reducer_override(thing)


def _global_names(code: CodeType) -> set[str]:
    steps = (step for each in nested_code(code) for step in dis.get_instructions(each))
    return {step.argval for step in steps if step.opname == "LOAD_GLOBAL"}


def _is_importable(namespace: dict[str, Any]) -> bool:
    return getattr(sys.modules.get(str(namespace.get("__name__"))), "__dict__", None) is namespace


def _models_in(thing: object) -> Iterable[object]:
    """Where a function that the user gave to a study may be."""
    if isinstance(thing, Source):
        return vars(thing).values()
    if isinstance(thing, functools.partial):
        return thing.args if str(getattr(thing.func, "__module__", "")).startswith("desim.") else ()
    return ()


def _process_key() -> str:
    return f"{_interpreter_key}-{os.getpid()}"


def _private_modules() -> PrivateModules:
    raise pickle.UnpicklingError("Only an Unpacked can load a parcel.")


def _same(thing: object) -> object:
    return thing


def _fill(module: ModuleType, contents: dict[str, Any]) -> None:
    vars(module).update(contents)


def _cache(function: Callable[..., Any], options: dict[str, Any]) -> object:
    return functools.lru_cache(**options)(function)


def _function(
    modules: PrivateModules, module: ModuleType, code: CodeType, _: object, *others: Any
) -> FunctionType:
    vars(module)["__builtins__"] = modules.builtins  # A function keeps those that it is made with.
    return FunctionType(code, vars(module), *others)


def _receive_class(key: str, make: Callable[..., type], arguments: tuple[Any, ...]) -> type:
    made = make(*arguments)
    _received_classes[made] = key
    return made


def _original_class(key: str) -> type:
    return _sent_classes[key]
