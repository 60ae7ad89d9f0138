"""Telling whether a model has replaced a method of SimPy's or desim's, as monitoring code does."""

import operator
import types
from collections.abc import Iterator
from typing import Any

from simpy.core import BoundClass

# Neither engine takes a short cut past these, so a subclass may have its own.
_ALWAYS_CALLED = frozenset(
    {"__init__", "__new__", "__init_subclass__", "__repr__", "__str__", "__dict__", "__weakref__"}
    | {"__annotate_func__", "run", "stream", "tally", "level", "counter", "resource", "container"}
    | {"store"}
)
_PYTHONS = ("builtins", "contextlib", "abc", "typing")
_BUILT_IN = (
    operator.attrgetter,
    types.BuiltinFunctionType,
    types.GetSetDescriptorType,
    types.MemberDescriptorType,
    types.MethodDescriptorType,
    types.WrapperDescriptorType,
)


def methods_of(kind: type) -> frozenset[str]:
    """The names that an instance must not have in its own dict, if it is to count as unpatched."""
    return frozenset(name for name, _ in _library_members(kind)) - _ALWAYS_CALLED


def is_changed(kind: type) -> bool:
    """Whether a subclass overrides a method, or one was replaced in the libraries' own classes."""
    # A class of Python's own, such as `list`, is no subclass.
    subclasses = [each for each in kind.__mro__ if not _is_library(each.__module__, _PYTHONS)]
    overridden = methods_of(kind) & {name for each in subclasses for name in vars(each)}
    return bool(overridden) or any(_is_foreign(member) for _, member in _library_members(kind))


def is_patched(instance: object, name: str) -> bool:
    """Whether this one method was replaced, in the object or in any of its classes."""
    # To look in vars(instance) would slow every later use of its attributes.
    method = getattr(instance, name)
    found = [each.__dict__[name] for each in type(instance).__mro__ if name in each.__dict__]
    return any(map(_is_foreign, [getattr(method, "__func__", method), *found]))


def bind_early(instance: object, *names: str) -> None:
    """SimPy binds these for speed, but not for a subclass. Compiled methods have no need of it."""
    for name in names:
        if isinstance(method := getattr(instance, name), types.MethodType):
            setattr(instance, name, method)


def _library_members(kind: type) -> Iterator[tuple[str, Any]]:
    for each in kind.__mro__:
        if _is_library(each.__module__):
            for name, member in vars(each).items():
                if not isinstance(member, type) and (
                    callable(member) or hasattr(member, "__get__")
                ):
                    yield name, member


def _is_foreign(member: Any) -> bool:
    if isinstance(member, property):
        return any(_is_foreign(each) for each in (member.fget, member.fset) if each)
    if isinstance(member, staticmethod | classmethod):
        return _is_foreign(member.__func__)
    if isinstance(member, BoundClass):
        return not _is_library(member.cls.__module__)
    if isinstance(member, types.FunctionType):
        # functools.wraps copies a function's __module__, but not its globals.
        return not _is_library(member.__globals__.get("__name__"))
    return not isinstance(member, _BUILT_IN)


def _is_library(module: object, others: tuple[str, ...] = ()) -> bool:
    return module in others or str(module).startswith(("simpy.", "desim.modeling.", "desim.simpy"))
