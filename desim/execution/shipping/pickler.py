"""cloudpickle's pickler, made safe for annotations that Python evaluates only on request.

From Python 3.14 on, an annotation may name what only a type checker imports. cloudpickle then
fails on a function, and it drops the annotations of every class.
"""

import functools
import sys
from types import FunctionType
from typing import Any

import cloudpickle

from desim import _checks
from desim.execution.shipping.own_code import is_own_module

if sys.version_info < (3, 14):
    from cloudpickle import Pickler as Pickler
else:
    from typing import TypeAliasType, TypeVar

    from annotationlib import Format, ForwardRef, call_evaluate_function

    class Pickler(cloudpickle.Pickler):  # type: ignore[misc]
        def reducer_override(self, thing: Any) -> Any:
            if isinstance(thing, ForwardRef):  # It holds all the globals of its module.
                return ForwardRef, (thing.__forward_arg__,)
            if isinstance(thing, TypeAliasType) and is_own_module(thing.__module__):
                text = call_evaluate_function(thing.evaluate_value, Format.STRING)
                return TypeAliasType, (thing.__name__, text)
            if isinstance(thing, TypeVar) and thing.__infer_variance__:  # As in `def f[T: Job]`.
                return TypeVar, (thing.__name__,)
            reduced = super().reducer_override(thing)
            if isinstance(thing, type) and reduced is not NotImplemented and reduced[2:]:
                members, _ = reduced[2]
                if annotations := _checks.annotations(thing):
                    members["__annotations__"] = annotations
            return reduced

        def _dynamic_function_reduce(self, function: FunctionType) -> Any:
            """cloudpickle gets a twin, since the user's function must stay as it is."""
            twin = FunctionType(
                function.__code__, function.__globals__, closure=function.__closure__
            )
            functools.update_wrapper(twin, function)
            twin.__dict__ = function.__dict__
            twin.__defaults__, twin.__kwdefaults__ = function.__defaults__, function.__kwdefaults__
            twin.__annotations__ = _checks.annotations(function)
            return super()._dynamic_function_reduce(twin)
