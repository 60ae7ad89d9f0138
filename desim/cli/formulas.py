"""Reading a formula in a model's parameters, as `--where` takes it. Nothing is run as Python."""

import ast
import itertools
import math
import numbers
import operator
import re
from collections.abc import Callable, Mapping
from typing import Any

Step = Callable[[Mapping[str, Any]], Any]

_LONGEST = 1_000
_ALLOWED = (
    "A formula may hold parameters' names, numbers, + - * / // % **, comparisons, and, or, not, "
    "min, max and abs, as in 'night <= day and night + day <= 9'."
)


def _power(base: Any, exponent: Any) -> Any:
    rough = math.pow(base, exponent)  # It overflows at once, where integers would grow for hours.
    return base**exponent if exponent >= 0 else rough


_ARITHMETIC: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: _power,
}
_UNARY: dict[type, Callable[..., Any]] = {
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
    ast.Not: operator.not_,
}
_COMPARISONS: dict[type, Callable[..., Any]] = {
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
}
_FUNCTIONS: dict[str, Callable[..., Any]] = {"min": min, "max": max, "abs": abs}


class Formula:
    """A function of the parameters in `names`, which may have dots. Its repr is a lambda."""

    def __init__(self, tree: ast.expr) -> None:
        self.names: tuple[str, ...] = ()
        self.text = ast.unparse(tree)
        self._step = self._read(tree)

    def __call__(self, /, **values: Any) -> Any:
        return self._step(values)

    def __repr__(self) -> str:
        wholes = dict.fromkeys(name.partition(".")[0] for name in self.names)
        return f"lambda {', '.join(wholes)}: {self.text}"

    def _read(self, node: ast.expr) -> Step:
        match node:
            case ast.Constant(value=int() | float() | str() | None as constant):
                return lambda values: constant
            case ast.Name() | ast.Attribute() if name := _dotted(node):
                self.names += (name,) * (name not in self.names)
                return operator.itemgetter(name)
            case ast.BinOp(left, sign, right) if type(sign) in _ARITHMETIC:
                apply, first, second = _ARITHMETIC[type(sign)], self._read(left), self._read(right)
                return lambda values: apply(_number(first(values)), _number(second(values)))
            case ast.UnaryOp(prefix, operand) if type(prefix) in _UNARY:
                apply, first = _UNARY[type(prefix)], self._read(operand)
                return lambda values: apply(first(values))
            case ast.Call(ast.Name(word), terms, []) if word in _FUNCTIONS:
                if terms and (len(terms) == 1) == (word == "abs"):
                    steps = list(map(self._read, terms))
                    return lambda values: _FUNCTIONS[word](*(each(values) for each in steps))
            case ast.BoolOp(joint, terms):
                steps, ends_on = list(map(self._read, terms)), isinstance(joint, ast.Or)
                return lambda values: _short_circuit(steps, ends_on, values)
            case ast.Compare(left, signs, terms) if all(type(x) in _COMPARISONS for x in signs):
                pairs = itertools.pairwise(map(self._read, [left, *terms]))
                tests = list(zip((_COMPARISONS[type(x)] for x in signs), pairs, strict=True))
                return lambda values: all(test(a(values), b(values)) for test, (a, b) in tests)
        raise SyntaxError(f"{ast.unparse(node)!r} is not allowed")


def formula(text: str, flag: str) -> Formula:
    """Read the value of the option `flag`, for `Candidates.evaluate`."""
    try:
        if len(text) > _LONGEST:
            raise SyntaxError(f"it has more than {_LONGEST:,} characters")
        plain = text.strip().replace("≤", "<=").replace("≥", ">=")
        return Formula(ast.parse(plain, mode="eval").body)
    except SyntaxError as error:
        fault = error.msg.partition(". ")[0]
    except (ValueError, RecursionError, MemoryError):
        fault = "it is nested too deeply, or is not text"
    hint = " Write == to compare." * bool(re.search(r"[\w\s]=[\w\s]", text))
    raise ValueError(f"{flag} cannot read {text!r:.200}: {fault}.{hint} {_ALLOWED}")


def _dotted(node: ast.expr) -> str:
    if isinstance(node, ast.Attribute):
        owner = _dotted(node.value)
        return owner and f"{owner}.{node.attr}"
    return node.id if isinstance(node, ast.Name) else ""


def _number(value: Any) -> Any:
    """Text or a list, times a large number, would fill the memory."""
    if not isinstance(value, int | float | numbers.Number):
        raise TypeError(f"{value!r:.60} is not a number.")
    return value


def _short_circuit(steps: list[Step], ends_on: bool, values: Mapping[str, Any]) -> Any:
    for step in steps:
        if bool(found := step(values)) == ends_on:
            break
    return found
