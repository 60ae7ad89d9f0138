"""What the docstrings of the canned models have in common."""

import inspect
import re
import textwrap
from collections.abc import Callable
from typing import Any

from desim.sources.functions import Recipe

_PARAMETERS = """
arrival_rate : float
    The mean number of arrivals per unit of time.
service_rate : float
    The rate at which a busy server completes services, which is 1 / mean service time.
servers : int
    The number of servers.
customers : int, optional
    End a replication when this many customers have started service. By default the queue never
    ends.
discipline : str
    The order of service: "fifo", "lifo" or "random" (SIRO).
initial : int
    The number of customers who arrive at time 0.
capacity : int, optional
    The most customers present, in service or waiting. By default there is no limit.
phi : float or list of float
    The autoregressive coefficients, from lag 1 on. They must give a stationary process.
mean : float
    The mean of the process. The default is not 0, so that a relative precision makes sense.
noise_std : float
    The standard deviation of the normal noise.
start : float, optional
    The value held before the first observation. By default the process starts in steady state.
length : int, optional
    The number of observations in a replication. By default the process never ends.
"""
_SECTIONS = """

Parameters
----------
{}

Returns
-------
model
    A model for any study, which can be called again to change more parameters.
{}

Raises
------
TypeError
    If a parameter is unknown or has the wrong type.
ValueError
{}
"""


def canned(function: Callable[..., Any]) -> Recipe:
    """Make a model of the catalogue, and complete its docstring.

    The docstring lists only its own parameters. Its sections Outputs and, if it has one, Refusals
    go into Returns and Raises.
    """
    summary, *rest = re.split(r"\n\n(\w+)\n-{3,}\n", inspect.getdoc(function) or "")
    sections = dict(zip(rest[::2], rest[1::2], strict=True))
    if sections:  # Python's -OO leaves none.
        given = _PARAMETERS + sections.pop("Parameters", "")
        entries = {x[1]: x[0] for x in re.finditer(r"^(\w+) :.*(?:\n .*)*", given, re.MULTILINE)}
        taken = inspect.signature(function).parameters
        parameters = "\n".join(entries[name] for name in taken if name in entries)
        own = sections.pop("Outputs"), sections.pop("Refusals", "If a parameter is out of range.")
        shared = _SECTIONS.format(parameters, *(textwrap.indent(each, "    ") for each in own))
        others = "".join(f"\n{x}\n{'-' * len(x)}\n{text}\n" for x, text in sections.items())
        function.__doc__ = summary + shared + others
    return Recipe(function)
