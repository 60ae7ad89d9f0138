"""The values that a module holds now, to set on a worker that had to import it afresh."""

import enum
import functools
import io
import pickle
from types import FunctionType, ModuleType
from typing import Any, NamedTuple

import cloudpickle

from desim.execution.shipping.user_modules import Belongings


class Setting(NamedTuple):
    """`path` leads from the module to the value, through attributes."""

    module: ModuleType
    path: tuple[str, ...]
    value: Any

    def apply(self) -> None:
        owner = functools.reduce(getattr, self.path[:-1], self.module)
        if isinstance(owner, type):
            setattr(owner, self.path[-1], self.value)
        else:  # It may be a frozen dataclass.
            object.__setattr__(owner, self.path[-1], self.value)


def settings_of(module: ModuleType, belongings: Belongings) -> tuple[list[Setting], list[str]]:
    """What can be copied, and the names of what cannot."""
    settings, left_out, seen = list[Setting](), list[str](), set[int]()

    def visit(owner: object, path: tuple[str, ...]) -> None:
        seen.add(id(owner))
        for name, value in _members(owner):
            here = (*path, name)
            if _is_defined_at(value, module, here):
                visit(value, here)
            elif _can_be_copied(value):
                settings.append(Setting(module, here, value))
            elif not (belongings.has_module(type(value).__module__) and _members(value)):
                left_out.append(".".join((module.__name__, *here)))
            elif id(value) not in seen:
                visit(value, here)

    visit(module, ())
    return settings, left_out


def _members(owner: Any) -> list[tuple[str, Any]]:
    if isinstance(owner, FunctionType):
        return [(name, getattr(owner, name)) for name in ("__defaults__", "__kwdefaults__")]
    members = [each for each in getattr(owner, "__dict__", {}).items() if each[0][:2] != "__"]
    if not isinstance(owner, type):
        return members
    return [
        (name, value)
        for name, value in members
        if name != "_abc_impl"
        and not issubclass(owner, enum.Enum)
        and (isinstance(value, FunctionType) or not hasattr(type(value), "__get__"))
    ]


def _is_defined_at(value: object, module: ModuleType, path: tuple[str, ...]) -> bool:
    if not isinstance(value, type | FunctionType):
        return False
    return (value.__module__, value.__qualname__) == (module.__name__, ".".join(path))


def _can_be_copied(value: object) -> bool:
    code: dict[int, object] = {}

    class Packer(cloudpickle.Pickler):  # type: ignore[misc]
        def persistent_id(self, thing: object) -> object:
            if not isinstance(thing, type | FunctionType | ModuleType):
                return None
            is_new = id(thing) not in code
            code[id(thing)] = thing
            # A closure travels with what it has captured.
            is_closure = isinstance(thing, FunctionType) and "<locals>" in thing.__qualname__
            return id(thing), getattr(thing, "__closure__", None) if is_new and is_closure else None

    class Unpacker(pickle.Unpickler):
        def persistent_load(self, key: tuple[int, object]) -> object:
            return code[key[0]]

    file = io.BytesIO()
    try:
        Packer(file).dump(value)
        file.seek(0)
        Unpacker(file).load()
    except Exception:
        return False
    return True
