"""Makes the reference show what `help()` shows. mkdocstrings itself reads only the source."""

import inspect
import pkgutil
import re
from typing import Any

import griffe

PUBLIC_MODULES = ("desim", "desim.models", "desim.distributions")
STREAM = "desim.modeling.randomness.streams.Stream"


class AsAtRunTime(griffe.Extension):
    def on_package(self, *, pkg: griffe.Module, **_: Any) -> None:
        for module in PUBLIC_MODULES:
            for name in pkgutil.resolve_name(module).__all__:
                path = f"{module}.{name}"
                member = pkg.modules_collection[path]
                if member.is_function:
                    _complete(member.final_target, pkgutil.resolve_name(path))
        stream = pkg.modules_collection[STREAM]
        for name, method in stream.functions.items():
            _complete(method, pkgutil.resolve_name(f"{STREAM}.{name}"))

    def on_class(self, *, cls: griffe.Class, **_: Any) -> None:
        """Hide the signature of a class that documents no parameters: users never call it."""
        text = cls.docstring.value if cls.docstring else ""
        if "\nParameters\n---" not in text:
            cls.members.pop("__init__", None)


def _complete(function: griffe.Function, live: Any) -> None:
    """Take the docstring that decorators have left, and show each named default by its value."""
    if function.docstring:
        # Griffe reads a type as code, and drops the quotes from choices outside a Literal.
        choices = r'(?m)^(\w+ : )\{(".*")\}'
        function.docstring.value = re.sub(choices, r"\1Literal[\2]", inspect.cleandoc(live.__doc__))
    for parameter in function.parameters:
        if isinstance(parameter.default, griffe.ExprName):
            parameter.default = repr(inspect.signature(live).parameters[parameter.name].default)
