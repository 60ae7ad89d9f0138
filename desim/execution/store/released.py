"""All that is known of how stores of format 1 spelt things, and of what is wrong in them.

Two releases wrote that format. 9e4b79a kept no details, and 41fb3cd kept details of version 1.
The names and sentences here are theirs, so they must not follow today's code.
"""

import ast
import copyreg
import functools
import itertools
import json
import math
import numbers
import re
import types
from array import array
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from desim.execution.shipping.own_code import nested_code
from desim.execution.store.blocks import Block
from desim.execution.store.bytecode import steps_of
from desim.execution.store.fingerprint import Fingerprint
from desim.execution.store.hashing import Hasher
from desim.sources.base import Meaning, Plan, Row, Source
from desim.sources.details import DETAILS_VERSION, MARK, Detail, is_level, split
from desim.sources.faults import Fault, Link
from desim.sources.functions import is_plain
from desim.sources.identity import Identity
from desim.sources.meanings import as_detail
from desim.sources.replicating import prepare

# Functions and classes counted by their module, here without "desim.".
_NAMES_BY_MODULE = {
    "_errors": "ConvergenceWarning ModelError StatisticalWarning",
    "_estimate": "Estimate",
    "estimators.transient": "mser5 welch_average",
    "execution.store": "Store",
    "modeling.distributions": "Distribution",
    "modeling.environment": "Environment",
    "modeling.families": "bernoulli constant discrete empirical erlang exponential gamma "
    "hyperexponential lognormal normal poisson triangular uniform weibull",
    "modeling.model": "Model model",
    "network.network": "Network",
    "network.station": "Station",
    "network.varying": "VaryingArrivals",
    "studies.compare_result": "Comparison",
    "studies.coverage_result": "CoverageResult",
    "studies.fit.arrivals": "fit_arrivals",
    "studies.fit.arrivals_result": "ArrivalsResult",
    "studies.fit.result": "FitResult",
    "studies.fit.study": "fit",
    "studies.optimize.result": "Optimum",
    "studies.optimize.study": "optimize",
    "studies.response_surface_result": "SurfaceResult",
    "studies.result": "Result",
    "studies.select_best_result": "Selection",
    "studies.sweep_result": "SweepResult",
    "studies.trace.result": "Trace",
    "studies.trace.study": "trace",
}
_STUDIES = (
    "analyze compare coverage observe replicate response_surface select_best steady_state sweep"
)
_MODULES = {name: module for module, names in _NAMES_BY_MODULE.items() for name in names.split()}
_MODULES |= {name: f"studies.{name}" for name in _STUDIES.split()}
# Objects counted as they were pickled: by their class, and all their fields in order.
_FIELDS: dict[str, dict[str, Any]] = {
    "Network": dict.fromkeys(
        ["names", "stations", "arrivals", "routes", "initial", "closed", "outputs", "stop"]
    ),
    "Station": {"service": None, "servers": 1, "capacity": None, "discipline": "fifo"}
    | {"quantum": None, "overhead": 0.0, "initial": 0},
    "VaryingArrivals": dict.fromkeys(["rate", "period", "end"]),
}
_PARAMETERS = {
    "ar": "phi mean noise_std start length",
    "arma": "phi theta mean noise_std start length",
    "bank": "tellers separate_lines jockeying arrival_rate mean_service closing_time shares",
    "e4m1": "arrival_rate service_rate customers initial",
    "erer1": "arrival_rate service_rate phases customers initial",
    "ggc": "arrivals service servers customers discipline initial capacity",
    "inventory": "reorder_point order_up_to initial_level months review_period review "
    "mean_demand_gap demand_size lead_time setup_cost unit_cost holding_cost shortage_cost",
    "mh21": "arrival_rate service_rate cv customers initial",
    "mm1": "arrival_rate service_rate customers discipline initial capacity",
    "mmc": "arrival_rate service_rate servers customers discipline initial capacity",
    "reliability": "shape scale",
    "tandem": "arrival_rate mean_services customers",
    "time_sharing": "terminals mean_think mean_service quantum overhead customers",
}
_CONDITIONS = {"any_of", "all_of", "AnyOf", "AllOf", "Condition", "or_", "and_"}
# What a hasher notices of a model.
_MAKES_CONDITIONS, _HAS_UNSEEN_KINDS = "makes conditions", "has unseen kinds"


@dataclass(frozen=True)
class _Branch:
    """The bank's digest holds this class, with the methods that each Python writes for it."""

    tellers: int
    separate_lines: bool
    jockeying: bool
    arrival_rate: float
    mean_service: float
    closing_time: float
    shares: bool


class _Spelt(NamedTuple):
    """Stands for a class or a function that may be gone."""

    contents: tuple[str | None, ...]


class _SecondHasher(Hasher):
    """The digests of 41fb3cd."""

    is_released = True

    def __init__(self, own_package: str | None = None) -> None:
        super().__init__(own_package)
        self._followed += (f"{__name__}.",)

    @classmethod
    def definition_of(cls, source: Source) -> object:
        if (built := getattr(source, "built", None)) is None:
            return source.definition()
        if source._is_canned and (frozen := _canned(source.name, **source.parameters)):
            return frozen
        return cls.definition_of(built), dict(cls.parameters_of(built))

    @staticmethod
    def parameters_of(source: Source) -> Mapping[str, Any]:
        names = _PARAMETERS.get(source.name, "").split() if source._is_canned else []
        return {name: source.parameters[name] for name in names} | dict(source._chosen)

    def _contents(self, value: Any) -> tuple[object, ...]:
        return value.contents if isinstance(value, _Spelt) else super()._contents(value)

    def _identified(self, identity: Identity) -> tuple[object, ...]:
        name, fields = identity
        new, kind = copyreg.__newobj__, _Spelt(("desim.modeling.distributions:Distribution",))  # type: ignore[attr-defined]
        if name in _FIELDS:
            own = "desim.network.blueprint:Blueprint"
            kind = _Spelt((own if name == "Network" else self._own_name("", name),))
            pieces = [new, (kind,), _FIELDS[name] | dict(fields), None, None]
        elif name == "output":
            kind = _Spelt(("desim.network.blueprint:Probe",))
            pieces = [new, (kind, *fields.values()), None, None, None]
        elif name == "scipy":
            kind = _Spelt(("desim.modeling.distributions:_Scipy",))
            pieces = [kind, tuple(fields.values())]
        else:
            pieces = [_Spelt(("desim.modeling.distributions:_rebuild", None)), (name, fields)]
        return self.of(kind), self.of(pieces)

    def _own_name(self, module: str, name: str) -> str:
        released = _MODULES.get(name.partition(".")[0])
        return f"desim.{released}:{name}" if released else f"{module}:{name}"

    def _result(self, result: Any) -> tuple[object, ...]:
        return self._pickled(result)

    def _pandas(self, value: Any) -> tuple[object, ...]:
        columns = getattr(value, "columns", None)
        has_title = getattr(columns, "name", None) is not None
        if has_title or not (_was_seen_whole(value) and _was_seen_whole(columns)):
            self.traits.add(_HAS_UNSEEN_KINDS)
        if hasattr(value, "columns"):
            return "frame", self.of(list(value.items()))
        labels = [getattr(value, each, None) for each in ("name", "names", "index")]
        return type(value).__name__, self.of(value.to_numpy()), self.of(labels)

    def _own_function(self, function: types.FunctionType) -> tuple[object, ...]:
        for code in nested_code(function.__code__):
            operators = {x.argrepr[:1] for x in steps_of(code) if x.opname == "BINARY_OP"}
            if operators & {"|", "&"} or _CONDITIONS.intersection(code.co_names):
                self.traits.add(_MAKES_CONDITIONS)
        return super()._own_function(function)


class _FirstHasher(_SecondHasher):
    """The digests of 9e4b79a, which lack what a model reaches indirectly."""

    is_exact = False

    def rest(self) -> list[tuple[str, str]]:
        self._indirect.clear()
        return super().rest()


HASHERS = _SecondHasher, _FirstHasher


def _was_seen_whole(value: Any) -> bool:
    """Whether a pandas object is no more than its NumPy array and its labels."""
    dtype = getattr(value, "dtype", None)
    has_more = any(getattr(value, each, None) is not None for each in ("tz", "freq", "levels"))
    return not has_more and (dtype is None or isinstance(dtype, np.dtype) or str(dtype) == "str")


def _canned(name: str, /, **given: Any) -> object:
    """The definition and the parameters of what a canned model built, unless that is a network."""

    def number(key: str, kind: type = float, missing: float | None = math.inf) -> Any:
        return missing if given[key] is None else kind(given[key])

    if name == "bank":
        kinds = int, bool, bool, float, float, float, bool
        branch = _Branch(*map(number, _PARAMETERS[name].split(), kinds))
        return (name, branch), {"branch": branch}
    if name == "reliability":
        return (name, Identity("weibull", {x: number(x) for x in ("shape", "scale")})), {}
    if name in ("ar", "arma"):
        parts = [-np.array(given.get(x, ()), float).reshape(-1) for x in ("phi", "theta")]
        size = max(1, *map(len, parts))
        ar, ma = ([1.0, *each.tolist(), *[0.0] * (size - len(each))] for each in parts)
        noise = Identity("normal", {"mean": 0.0, "std": number("noise_std")})
        start, length = number("start", missing=None), number("length", int)
        return (ar, ma, number("mean"), noise, start, length), {}
    if name != "inventory":
        return None
    return {
        **{x: number(x) for x in ("reorder_point", "order_up_to")},
        "initial": number("initial_level", missing=number("order_up_to")),
        "months": number("months", int),
        "review_period": number("review_period"),
        "by_position": given["review"] == "position",
        "demand_gap": Identity("exponential", {"mean": number("mean_demand_gap")}),
        **{x: _distribution(given[x]) for x in ("demand_size", "lead_time")},
        **{x: number(x) for x in ("setup_cost", "unit_cost", "holding_cost", "shortage_cost")},
        "name": name,
    }, {}


def _distribution(given: Any) -> object:
    if hasattr(given, "items"):
        table = dict(
            (given / given.sum() if getattr(given, "name", "") == "count" else given).items()
        )
        chances = tuple(map(float, table.values()))
        return Identity("discrete", {"values": tuple(table), "probabilities": chances})
    if isinstance(given, tuple | list):
        return Identity("uniform", {"low": float(given[0]), "high": float(given[1])})
    if isinstance(given, numbers.Real):
        return Identity("constant", {"value": float(given)})
    return Identity("scipy", {"frozen": given}) if hasattr(given, "ppf") else given


# A fault's key was its sentence. Each capital stands for a quoted name, or for another field.
_QUOTED = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_SLOTS = {
    "PROCESS": f"(?P<process>{_QUOTED})",
    "PLACE": f"(?:(?P<place>{_QUOTED})|a plain SimPy resource)",
    "HOLDER": f"(?:the process (?P<holder>{_QUOTED})|the model)",
}
_FAULTS: dict[Any, str] = {
    "unreleased": "A process went on or ended without releasing its unit of PLACE, which",
    "foreign event": "The process PROCESS holds PLACE for ever, since",
    "circular wait": "The model is deadlocked: ",
    "unsupplied": "The model seems stuck: ",
    "unyielded request": "The process PROCESS made a request for PLACE and never yielded",
    "unyielded use": "A call of use on PLACE was never yielded",
    "no process": "The model started no process",
    "foreign record": "PLACE was recorded from an environment",
    "made again": "One line in (?P<function>.+?) made the (?P<thing>[a-z]+) PLACE several times",
}
_LINKS: dict[Any, str] = {
    "own unit": "the process PROCESS waits for PLACE, which it holds itself",
    "unit": "the process PROCESS waits for PLACE, which HOLDER holds",
    "room": "the process PROCESS waits for room in PLACE",
    "item": "the process PROCESS waits for something from PLACE",
}
_MEASURES: dict[str, Any] = {"\ttime": "time", "\tbool": "bool"}
# In place of a detail that damage has made unreadable.
_GARBLED = f"{MARK}garbled:"


def upgraded(key: str, blocks: Iterable[Block]) -> tuple[dict[str, Any], list[Block]]:
    """What details of version 1 were asked to hold, and the details as they are spelt today."""
    asked = json.loads(key)
    asked = {"edges": asked} if isinstance(asked, list) else asked
    found = []
    for block in blocks:
        rows, names = block.rows.copy(), _upgraded_names(block.names)
        rows[:, [name == Detail.VERSION.of() for name in block.names]] = DETAILS_VERSION
        found.append(replace(block, names=names, values=array("d", rows.tobytes())))
    return asked, found


@functools.lru_cache(64)
def _upgraded_names(names: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(_upgraded(each, names) for each in names)


def _upgraded(key: str, beside: Collection[str]) -> str:
    try:
        prefix, text = split(key)
        what: Any = prefix[1:-1]
        if what in ("deadlock", "fault", "cleared"):
            return _fault(text)._replace(effect=what).key
        if what != "meaning":
            return key
        name, label, unit, part = json.loads(text)
    except (ValueError, TypeError, SyntaxError):
        return _GARBLED + key
    # A share was marked by the unit that a user may give too. Only a share of duty had "unit".
    if unit == "%" and (part or f"{MARK}unit:{name}" in beside):
        return as_detail(name, Meaning(label, "", part, "share"))
    measure = _MEASURES.get(unit, "")
    return as_detail(name, Meaning(label, "" if measure else unit, part, measure))


def _fault(sentence: str) -> Fault:
    kind, fields, rest = _parsed(_FAULTS, sentence)
    links = []
    while kind in ("circular wait", "unsupplied") and not rest.startswith(". "):
        need, names, rest = _parsed(_LINKS, rest.removeprefix("; "))
        links.append(Link(need=need, **names))
    if "function" in fields:
        fields["process"] = fields.pop("function")
    return Fault(kind, links=tuple(sorted(links) if kind == "circular wait" else links), **fields)


def _parsed(patterns: Mapping[Any, str], text: str) -> tuple[Any, dict[str, Any], str]:
    """The kind whose pattern starts the text, the fields in it, and the rest of the text."""
    for kind, pattern in patterns.items():
        if match := re.match(re.sub("[A-Z]{5,}", lambda slot: _SLOTS[slot[0]], pattern), text):
            fields = {key: each for key, each in match.groupdict().items() if each}
            quoted = {x: ast.literal_eval(fields[x]) for x in fields if x.upper() in _SLOTS}
            return kind, fields | quoted, text[match.end() :]
    raise ValueError(text)


def why_all_in_doubt(form: Fingerprint, plan: Plan, details: Sequence[Block]) -> str:
    """Why any one of a study's replications may be wrong, if it may."""
    if _HAS_UNSEEN_KINDS in form.traits:
        return "the store did not record the categories, time zones and types of pandas objects"
    # Each resource had "unit". Shifts that stopped before their first change left no other sign.
    kinds = {split(x)[0][1:-1] for each in details for x in each.names}
    names = {x for each in details for x in each.names if x.startswith(f"{MARK}unit:")}
    has_changed = "excess" in kinds or any(name.endswith(".down") for name in names)
    if plan.until is None and names and (has_changed or _MAKES_CONDITIONS in form.traits):
        return (
            "the version that stored them stopped shifts and breakdowns whenever every process "
            "waited on a condition"
        )
    return ""


def maybe_moved(outputs: Sequence[Block]) -> list[Block]:
    """The checksum left out a block's start. One that damage has moved lies beyond a gap."""
    before = itertools.accumulate((each.stop - each.start for each in outputs), initial=0)
    return [each for each, count in zip(outputs, before, strict=False) if each.start != count]


def maybe_misnamed(blocks: Sequence[Block], rerun: Row | None) -> list[Block]:
    """It left out the names too. A damaged one is in no other block, and not in a `rerun`."""
    seen = Counter(itertools.chain(rerun or (), *(each.names for each in blocks)))
    odd = {x for x in seen if x.startswith(_GARBLED) or (rerun and seen[x] < 2 and x not in rerun)}
    return [each for each in blocks if odd.intersection(each.names)]


_MOST_TRIED = 4
LENGTHENED = (
    "ran on until timers that nobody waited for, which made their averages over time too low"
)


def were_lengthened(source: Source, plan: Plan, stored: Sequence[Block]) -> bool:
    """Whether 9e4b79a let idle timers lower the averages of these replications, which lack details.

    Only running them again can tell. So it tries the first few, and those with the lowest averages.
    """
    if is_plain(source) or plan.until is not None or not stored:
        return False
    run = prepare(source, plan)
    first = run(stored[0].start)
    levels = [x for x in first if is_level(lambda what: what.of(x) in first)]  # noqa: B023
    if not levels or Detail.IDLE.of() not in first:
        return False
    tried = [i for each in stored[:_MOST_TRIED] for i in range(each.start, each.stop)][:_MOST_TRIED]
    for name in sorted(levels, key=lambda name: not first[name])[:_MOST_TRIED]:
        columns = [(x.start, x.rows[:, x.names.index(name)]) for x in stored if name in x.names]
        lowest = [(column.min(), start + int(np.argmin(column))) for start, column in columns]
        tried += [min(lowest)[1]] if lowest else []
    rows = itertools.chain([first], map(run, sorted(set(tried) - {stored[0].start})))
    return any(row[Detail.IDLE.of()] for row in rows)
