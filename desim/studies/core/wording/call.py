"""The Python call that repeats a study, for its report."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from desim.sources.base import Source

# These say where and how a study runs, and never change its answer.
_INCIDENTAL = frozenset({"workers", "executor", "store", "progress"})


@dataclass(frozen=True)
class Call:
    """`text` is Python. `settings` shows the sources, their parameters and the options."""

    seed: int | None
    settings: Mapping[str, str]
    text: str


class Arguments:
    """A study's options as the user gave them, to be quoted. Checked groups carry their values."""

    def __init__(self, study: Callable[..., Any], given: Mapping[str, Any]) -> None:
        self._name = study.__name__
        self._defaults = study.__kwdefaults__ or {}
        self._given = dict(given)
        code = study.__code__
        self._options = code.co_varnames[code.co_argcount :][: code.co_kwonlyargcount]

    def quote(self, *names: str) -> list[str]:
        """Those of these options that are not at their defaults, each as name=value."""
        changed = [name for name in names if self._given[name] != self._defaults[name]]
        return [f"{name}={self._given[name]!r}" for name in changed]

    def call(self, sources: Mapping[str, Any], seed: int | None, **resolved: Any) -> Call:
        """`resolved` replaces options that cannot be quoted as given, such as an iterator."""
        values = {**self._given, **resolved, "seed": seed}
        options = {
            name: repr(values[name])
            for name in self._options
            if name not in _INCIDENTAL and repr(values[name]) != repr(self._defaults.get(name))
        }
        written = {name: _as_written(each) for name, each in sources.items()}
        arguments = [*written.values(), *(f"{name}={text}" for name, text in options.items())]
        settings = written | options
        if isinstance(model := sources.get("model"), Source):
            settings |= {f"{model.name}.{name}": repr(v) for name, v in model.parameters.items()}
        return Call(seed, settings, f"desim.{self._name}({', '.join(arguments)})")


def _as_written(given: Any) -> str:
    """A function goes by its name."""
    if isinstance(given, Source) or not callable(given):
        return repr(given)
    if isinstance(given, functools.partial):
        keywords = [f"{key}={value!r}" for key, value in given.keywords.items()]
        arguments = [*map(_as_written, (given.func, *given.args)), *keywords]
        return f"functools.partial({', '.join(arguments)})"
    name = getattr(given, "__name__", "")
    if str(getattr(given, "__module__", "")).startswith("desim.studies."):
        return f"desim.{name}"
    return name if name.isidentifier() else "function"
