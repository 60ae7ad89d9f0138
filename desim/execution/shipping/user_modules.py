"""Which modules are the user's, and so travel to workers, wherever they are installed."""

import contextlib
import functools
import json
import os
import re
import sys
from collections.abc import Iterator, Mapping
from pathlib import Path
from types import MethodType
from typing import Any
from urllib.parse import urlparse
from urllib.request import url2pathname

from desim._errors import warn
from desim.execution.shipping.own_code import is_own

# A worker must use the copies that desim itself has loaded there, even of an unusual installation.
_NEVER = {"desim", "cloudpickle", "numba", "numpy", "pandas", "scipy", "simpy"}
_COMPILED = (".so", ".pyd")
_TOP_NAME = re.compile(r"^(\w+)(?:/|\.py,|$)", re.MULTILINE)


class Belongings:
    """Loose files, packages installed from a folder, and the packages that define the models."""

    def __init__(self) -> None:
        self.claimed: set[str] = set()
        self._refused: set[str] = set()
        self._known: dict[tuple[str, str], bool] = {}

    def claim(self, model: object) -> None:
        """Take the package of a model's function for the user's, however it was installed."""
        while isinstance(model, functools.partial | MethodType):
            model = model.func if isinstance(model, functools.partial) else model.__func__
        name = str(getattr(model, "__module__", None))
        top = name.partition(".")[0]
        if top in _NEVER or top in sys.stdlib_module_names or self.has_module(name):
            return
        if not _has_compiled_parts(top):
            self.claimed.add(top)
            self._known.clear()
        elif top not in self._refused:
            self._refused.add(top)
            warn(
                f"The model is in {top}, an installed package with compiled parts, so workers "
                "import their own copy of it. A setting that you changed there since the import "
                "does not reach them. Give such a setting as a parameter of the model.",
                UserWarning,
            )

    def has_module(self, name: object) -> bool:
        module = sys.modules.get(name) if isinstance(name, str) else None
        return self.has(getattr(module, "__dict__", {"__name__": name}))

    def has(self, namespace: Mapping[str, Any]) -> bool:
        name, path = str(namespace.get("__name__")), _path(namespace)
        if name == "__main__" or path is None:
            return is_own(namespace) and name.partition(".")[0] not in _NEVER
        return self.has_file(name, path)

    def has_file(self, name: str, path: str) -> bool:
        if (name, path) not in self._known:
            self._known[name, path] = self._judge(name, path)
        return self._known[name, path]

    def beside(self, namespace: Mapping[str, Any]) -> Iterator[str]:
        """The user's loaded modules that are imported from the same folder as this one."""
        path = _path(namespace)
        root = _root(str(namespace.get("__name__")), path) if path else Path.cwd()
        for name, module in list(sys.modules.items()):
            other = _path(getattr(module, "__dict__", {}))
            if other and _root(name, other) == root and self.has_file(name, other):
                yield name

    def _judge(self, name: str, path: str) -> bool:
        top = name.partition(".")[0]
        if top in _NEVER or path.endswith(_COMPILED):
            return False
        if top in self.claimed:
            return True
        is_loose, root = is_own({"__file__": path}), _root(name, path)
        if not (is_loose or root.name in ("site-packages", "dist-packages")):
            return False
        records = _installed(root).get(top)
        if records is None:
            return is_loose or not _has_compiled_parts(top)
        return _came_from_a_folder(records) and not _has_compiled_parts(top)


def _path(namespace: Mapping[str, Any]) -> str | None:
    if isinstance(path := namespace.get("__file__"), str):
        return path
    # A folder without __init__.py.
    return next((os.path.join(x, "__init__.py") for x in namespace.get("__path__") or ()), None)


def _root(name: str, path: str) -> Path:
    depth = name.count(".") + (os.path.basename(path) == "__init__.py")
    parents = Path(os.path.abspath(path)).parents
    return parents[min(depth, len(parents) - 1)]


def _has_compiled_parts(top: str) -> bool:
    """Compiled code holds on to the package's real classes, so a copy of them would not do."""
    return any(
        str(getattr(module, "__dict__", {}).get("__file__")).endswith(_COMPILED)
        for name, module in list(sys.modules.items())
        if name.partition(".")[0] == top
    )


@functools.cache
def _installed(folder: Path) -> dict[str, Path]:
    """The top-level names that an installer put in a folder, with its records of each.

    importlib.metadata.packages_distributions takes many times as long, and covers every folder.
    """
    # Elsewhere, an egg-info folder is what building the user's own project leaves behind.
    pattern = "*.*-info" if folder.name.endswith("-packages") else "*.dist-info"
    found = {}
    for records in folder.glob(pattern):
        found[records.stem.partition("-")[0].lower()] = records
        for listing in ("RECORD", "top_level.txt"):
            with contextlib.suppress(OSError):
                text = (records / listing).read_text(encoding="utf-8", errors="replace")
                found |= dict.fromkeys(_TOP_NAME.findall(text), records)
    return found


def _came_from_a_folder(records: Path) -> bool:
    """Whether it was installed by `pip install .`. Conda names a folder too, on its own builder."""
    try:
        origin = json.loads((records / "direct_url.json").read_bytes())
        return "dir_info" in origin and os.path.isdir(url2pathname(urlparse(origin["url"]).path))
    except (OSError, ValueError, KeyError):
        return False
