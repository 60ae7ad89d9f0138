"""What a function's code does and reads, apart from where it stands in its file.

The source text would not do: a notebook or a prompt has none, and a file may have been edited
since it was imported.
"""

import bisect
import dis
import functools
import hashlib
from collections.abc import Iterator, Sequence
from types import CodeType
from typing import Literal, NamedTuple

from desim.execution.shipping.own_code import nested_code

_PADDING = {"NOP", "EXTENDED_ARG", "NOT_TAKEN"}
_JUMPS = {*dis.hasjrel, *dis.hasjabs}
_ATTRIBUTE_LOADS = ("LOAD_ATTR", "LOAD_METHOD")
_CONSTANT_LOADS = ("LOAD_CONST", "LOAD_SMALL_INT")
_OUTER_LOADS = ("LOAD_GLOBAL", "LOAD_NAME", "LOAD_DEREF", "LOAD_CLASSDEREF")
# Generators, coroutines, *args and **kwargs. Other flags tell only where the code stands.
_MEANINGFUL_FLAGS = 0x04 | 0x08 | 0x20 | 0x80 | 0x200


class Use(NamedTuple):
    """One mention of an outside variable, with the attributes that follow it.

    A "count" is `n += 1`, and an "entry" is `totals[0] += x`: neither hands the old value on.
    """

    name: str
    is_global: bool
    attributes: tuple[str, ...]
    kind: Literal["read", "count", "entry"]


def digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def code_digest(code: CodeType) -> str:
    """The same whatever the comments, docstrings, layout, line numbers and file name."""
    steps = steps_of(code)
    # Offsets move with the padding, so a place in the code is named by the step there.
    place = functools.partial(bisect.bisect_left, [step.offset for step in steps])
    program = []
    for step, following in zip(steps, [*steps[1:], steps[-1]], strict=True):
        value = step.argval
        if following.opname == "STORE_NAME" and following.argval in ("__doc__", "__firstlineno__"):
            value = None
        elif step.opcode in _JUMPS:
            value = place(step.argval)
        elif step.opcode in dis.hasconst:
            value = _constant(code.co_consts[step.arg or 0])
        elif step.opcode not in dis.hasname and not isinstance(value, str | tuple):
            value = step.arg
        program.append((step.opname, value))
    handlers = [
        (place(each.start), place(each.end), place(each.target))
        for each in dis.Bytecode(code).exception_entries  # type: ignore[attr-defined]
    ]
    counts = code.co_argcount, code.co_posonlyargcount, code.co_kwonlyargcount
    arguments = code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]
    return digest(counts, arguments, code.co_flags & _MEANINGFUL_FLAGS, program, handlers)


def outside_uses(code: CodeType) -> Iterator[Use]:
    """Every mention of a global or a closure's variable, in `code` and the functions within."""
    for each in nested_code(code):
        steps = steps_of(each)
        for position, step in enumerate(steps):
            if step.opname not in _OUTER_LOADS and "_FROM_DICT_OR_" not in step.opname:
                continue
            is_global = "DEREF" not in step.opname
            if not is_global and step.argval not in code.co_freevars:
                continue
            after = position + 1
            while steps[after].opname in _ATTRIBUTE_LOADS:
                after += 1
            attributes = tuple(load.argval for load in steps[position + 1 : after])
            yield Use(step.argval, is_global, attributes, _kind(steps[position : position + 4]))


def _kind(steps: Sequence[dis.Instruction]) -> Literal["read", "count", "entry"]:
    if len(steps) < 4 or steps[1].opname not in _CONSTANT_LOADS:
        return "read"
    load, _, operation, last = steps
    if operation.opname == last.opname == "COPY" and operation.arg == last.arg == 2:
        return "entry"
    stored_back = last.opname == load.opname.replace("LOAD", "STORE") and last.argval == load.argval
    return "count" if operation.opname == "BINARY_OP" and stored_back else "read"


def steps_of(code: CodeType) -> list[dis.Instruction]:
    return [step for step in dis.get_instructions(code) if step.opname not in _PADDING]


def _constant(value: object) -> object:
    if isinstance(value, CodeType):
        return "code", code_digest(value)
    if isinstance(value, frozenset):  # Its order changes from one process to the next.
        return "set", sorted(repr(_constant(each)) for each in value)
    if isinstance(value, tuple):
        return "tuple", [_constant(each) for each in value]
    return repr(value)
