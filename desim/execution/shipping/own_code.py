"""Telling a user's own modules from installed libraries, and finding their source."""

import contextlib
import dis
import functools
import importlib.util
import os
import site
import sys
import sysconfig
from collections.abc import Callable, Iterable, Iterator, Mapping
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from types import CodeType
from typing import Any, NamedTuple

from desim._errors import PACKAGE_FOLDER


class SourceFile(NamedTuple):
    path: str
    text: bytes
    folders: list[str]

    @property
    def is_package(self) -> bool:
        return bool(self.folders)

    def imports(self, name: str) -> tuple[str, ...]:
        """The names that the module called `name` may import, with that of its package."""
        parent = name.rpartition(".")[0]
        return parent, *imported_names(self.compiled(), name if self.is_package else parent)

    def compiled(self) -> CodeType:
        return compile(self.text, self.path, "exec", dont_inherit=True)


def is_own(namespace: Mapping[str, Any]) -> bool:
    """Whether these are the globals of a script, a notebook or a module that is not installed."""
    name, path = str(namespace.get("__name__")), namespace.get("__file__")
    if name == "__main__":
        return True
    if isinstance(path, str):
        return _is_own_file(path)
    if "__path__" in namespace:  # A folder without __init__.py.
        return any(_is_own_file(os.path.join(each, "_.py")) for each in namespace["__path__"])
    top = name.partition(".")[0]
    if top != name and top in sys.modules:
        return is_own(vars(sys.modules[top]))
    return top not in sys.stdlib_module_names


def is_own_module(name: object) -> bool:
    module = sys.modules.get(name) if isinstance(name, str) else None
    return is_own(getattr(module, "__dict__", {"__name__": name}))


@functools.cache
def _is_own_file(path: str) -> bool:
    compiled = path.endswith((".so", ".pyd"))
    return not compiled and not os.path.realpath(path).startswith(_library_folders())


@functools.cache
def _library_folders() -> tuple[str, ...]:
    folders = [sysconfig.get_path(each) for each in ("stdlib", "purelib", "platlib")]
    folders += [site.getusersitepackages(), PACKAGE_FOLDER]
    folders += [each for each in sys.path if each.endswith(("site-packages", "dist-packages"))]
    return tuple(os.path.realpath(each) + os.sep for each in folders)


def nested_code(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from nested_code(constant)


@functools.lru_cache(maxsize=1024)
def imported_names(code: CodeType, package: str | None) -> tuple[str, ...]:
    """Every name that the import statements in `code` may load as a module."""
    names = []
    for each in nested_code(code):
        steps = [step for step in dis.get_instructions(each) if step.opname != "EXTENDED_ARG"]
        for level, members, step in zip(steps, steps[1:], steps[2:], strict=False):
            if step.opname == "IMPORT_NAME":
                with contextlib.suppress(ImportError):
                    name = importlib.util.resolve_name("." * level.argval + step.argval, package)
                    names += [name, *(f"{name}.{member}" for member in members.argval or ())]
    return tuple(names)


def own_sources(names: Iterable[str]) -> dict[str, SourceFile]:
    """The source of the user's modules among `names`, and of those they import. Nothing runs."""
    found: dict[str, SourceFile] = {}
    waiting, seen = list(names), {"", "__main__"}
    while waiting:
        name = waiting.pop()
        if name in seen:
            continue
        seen.add(name)
        with contextlib.suppress(OSError, SyntaxError, ImportError, KeyError):
            if source := source_of(name, lambda _, path: _is_own_file(path)):
                found[name] = source
                waiting += source.imports(name)
    return dict(sorted(found.items()))


def source_of(name: str, is_wanted: Callable[[str, str], bool]) -> SourceFile | None:
    """A module's source, if it `is_wanted` by its name and its path."""
    spec = _find(name)
    if spec is None:
        return None
    folders = list(spec.submodule_search_locations or ())
    if spec.origin is None:  # A folder without __init__.py.
        wanted = any(is_wanted(name, os.path.join(each, "__init__.py")) for each in folders)
        return SourceFile("", b"", folders) if wanted else None
    if spec.origin.endswith(".py") and is_wanted(name, spec.origin):
        return SourceFile(spec.origin, Path(spec.origin).read_bytes(), folders)
    return None


def _find(name: str) -> ModuleSpec | None:
    if name in sys.modules:
        return getattr(sys.modules[name], "__spec__", None)
    if "." not in name:
        return importlib.util.find_spec(name)
    # find_spec would import the parent.
    parent = _find(name.rpartition(".")[0])
    folders = parent.submodule_search_locations if parent else None
    return PathFinder.find_spec(name, list(folders)) if folders else None
