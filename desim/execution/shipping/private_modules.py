"""One copy of the user's modules on a worker, which no other study or thread imports."""

import builtins
import contextlib
import functools
import importlib
import importlib.util
import sys
import threading
from collections.abc import Iterator, Mapping, Sequence
from types import ModuleType
from typing import Any

from desim.execution.shipping.own_code import SourceFile

_lending = threading.Lock()
_executing = threading.RLock()


class PrivateModules:
    """The user's code is given its own `__import__`, which looks here before `sys.modules`."""

    def __init__(self) -> None:
        self.sources: dict[str, SourceFile] = {}
        self.builtins = {**vars(builtins), "__import__": self._import}
        self.importlib = ModuleType("importlib")
        vars(self.importlib).update(
            import_module=self.import_module, __getattr__=functools.partial(getattr, importlib)
        )
        self._modules: dict[str, ModuleType] = {}
        self._namespaces: list[dict[str, Any]] = []
        self._displaced: dict[str, ModuleType | None] | None = None

    def __contains__(self, name: str) -> bool:
        return name in self._modules or name in self.sources

    def create(self, name: str, known: Mapping[str, Any], is_importable: bool) -> ModuleType:
        module = ModuleType(name)
        vars(module).update(known, __builtins__=self.builtins)
        if known.get("__file__"):  # importlib.resources finds a package's data files by this.
            module.__spec__ = importlib.util.spec_from_file_location(
                name, known["__file__"], submodule_search_locations=known.get("__path__")
            )
        self._namespaces.append(vars(module))
        if is_importable:
            self._modules[name] = module
            self._lend(name)
        return module

    def reclaim_imports(self) -> None:
        """cloudpickle gives each function that it rebuilds the ordinary builtins."""
        for namespace in self._namespaces:
            namespace["__builtins__"] = self.builtins

    def import_module(self, name: str, package: str | None = None) -> ModuleType:
        name = importlib.util.resolve_name(name, package)
        parent, _, child = name.rpartition(".")
        if name not in self._modules and name in self.sources and parent:
            self.import_module(parent)  # Which may import this one.
        if name in self._modules:
            return self._modules[name]
        module = self._execute(name) if name in self.sources else importlib.import_module(name)
        if parent in self._modules:
            setattr(self._modules[parent], child, module)
        return module

    @contextlib.contextmanager
    def lent(self) -> Iterator[None]:
        """Show them in `sys.modules` too, where libraries such as pickle look, if it is free."""
        if not _lending.acquire(blocking=False):
            yield
            return
        displaced = self._displaced = {}
        try:
            for name in self._modules:
                self._lend(name)
            yield
        finally:
            self._displaced = None
            for name, module in displaced.items():
                _put_back(name, module)
            _lending.release()

    def _lend(self, name: str) -> None:
        if self._displaced is not None and name != "__main__":
            self._displaced.setdefault(name, sys.modules.get(name))
            sys.modules[name] = self._modules[name]

    def _execute(self, name: str) -> ModuleType:
        source = self.sources[name]
        known: dict[str, Any] = {"__package__": name.rpartition(".")[0]}
        if source.is_package:
            known = {"__package__": name, "__path__": source.folders}
        module = self.create(name, known | ({"__file__": source.path} if source.path else {}), True)
        with _executing:  # A dataclass looks for its module in sys.modules as it is defined.
            before = sys.modules.get(name)
            sys.modules.setdefault(name, module)
            try:
                exec(source.compiled(), vars(module))
            except BaseException:
                del self._modules[name]
                raise
            finally:
                _put_back(name, before)
        return module

    def _import(
        self,
        name: str,
        globals: Mapping[str, Any] | None = None,
        locals: Mapping[str, Any] | None = None,
        fromlist: Sequence[str] | None = (),
        level: int = 0,
    ) -> ModuleType:
        if level:
            name = importlib.util.resolve_name("." * level + name, (globals or {})["__package__"])
        top = name.partition(".")[0]
        if name not in self and top not in self:
            found = builtins.__import__(name, globals, locals, fromlist or ())
            return self.importlib if found is importlib else found
        module = self.import_module(name)
        if not fromlist:
            return self.import_module(top)
        if "*" in fromlist:
            fromlist = getattr(module, "__all__", ())
        for member in fromlist if hasattr(module, "__path__") else ():
            if not hasattr(module, member):
                try:
                    self.import_module(f"{name}.{member}")
                except ModuleNotFoundError as error:
                    if error.name != f"{name}.{member}":
                        raise
        return module


def _put_back(name: str, module: ModuleType | None) -> None:
    if module is None:
        sys.modules.pop(name, None)
    else:
        sys.modules[name] = module
