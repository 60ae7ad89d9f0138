"""Limits on outputs, such as "wait.below_30:pooled >= 0.9". They are parsed, never evaluated."""

import itertools
import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from desim._estimate import Estimate
from desim._outputs import Output, parse_output

_NUMBER = r"[-+−]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]{1,4})?(?:\s?%)?"
_SIGN = r"<=|>=|[<>≤≥]"
# From both ends, since a name may hold signs of its own.
_LIMIT = re.compile(
    rf"(?:(?P<left>{_NUMBER})\s*(?P<before>{_SIGN}))?(?P<name>.*?)"
    rf"(?:(?P<after>{_SIGN})\s*(?P<right>{_NUMBER}))?",
    re.DOTALL,
)
_QUOTED = re.compile(r"""(["'])((?:(?!\1).)+)\1""", re.DOTALL)
_HARMLESS = re.compile(r"\([^()]*\)|\[[^\[\]]*\]|->")
_UPPER = ("<", "<=", "≤")
_FORM = "Write an output, <= or >=, and a number, as in 'wait <= 5' or 'lost/arrivals <= 2%'."


@dataclass(frozen=True)
class Constraint:
    """`output` must be at least `bound`, or else at most that. < reads as <=, and > as >=."""

    text: str
    output: Output
    at_least: bool
    bound: float
    is_in_percent: bool = False

    def slack(self, value: float) -> float:
        """How far `value` is from the bound. It is positive on the allowed side."""
        return value - self.bound if self.at_least else self.bound - value

    def slack_of(self, estimate: Estimate) -> Estimate:
        """The same for an estimate and its interval."""
        low, high = sorted(map(self.slack, (estimate.low, estimate.high)))
        return replace(estimate, value=self.slack(estimate.value), low=low, high=high)


def parse_constraints(subject_to: Any) -> tuple[Constraint, ...]:
    """Parse the `subject_to` argument. A range, as in "1 <= x <= 2", gives two constraints."""
    if subject_to is None:
        return ()
    if isinstance(subject_to, str | bytes | Mapping) or not isinstance(subject_to, Iterable):
        subject_to = [subject_to]
    found: dict[tuple[Output, bool, float], Constraint] = {}
    for each in itertools.chain.from_iterable(map(_parsed, subject_to)):
        # Without its label, "wait:mean" is "wait".
        found.setdefault((replace(each.output, label=""), each.at_least, each.bound), each)
    for (one, lower), (other, upper) in itertools.permutations(found.items(), 2):
        if one[:2] == (other[0], True) and not upper.at_least and lower.bound >= upper.bound:
            raise ValueError(
                f"subject_to has {lower.text!r} and {upper.text!r}, which leave no room between "
                "them. Make the lower limit less than the upper one."
            )
    return tuple(found.values())


def as_limited(
    estimates: Mapping[str, Estimate], limits: Iterable[Constraint]
) -> dict[str, Estimate]:
    """Show in percent an output that has no unit, such as a ratio, if its limit is written so."""
    found = dict(estimates)
    for limit in limits:
        own = found.get(label := limit.output.label)
        if own and not own._wording.unit and limit.is_in_percent:
            found[label] = replace(own, _wording=replace(own._wording, unit="%"))
    return found


def _parsed(given: Any) -> list[Constraint]:
    if not isinstance(given, str):
        hint = " To rule out values of the parameters, use where." if callable(given) else ""
        raise TypeError(f"subject_to takes limits as text, got {given!r:.80}. {_FORM}{hint}")
    text = given.strip()
    match = _LIMIT.fullmatch(text)
    assert match is not None
    left, before, written, after, right = match.groups()
    name = written.strip()
    quoted = _QUOTED.fullmatch(name)
    if not (left or right) or not (quoted or _is_name(written, bool(left), bool(right))):
        raise ValueError(f"subject_to cannot read {given!r}. {_remedy(text)}")
    if left and right and (before in _UPPER) != (after in _UPPER):
        raise ValueError(
            f"subject_to has {given!r}, whose signs point both ways. Write a range as in "
            "'0.6 <= desk.utilization <= 0.85'."
        )
    try:
        output = parse_output(quoted[2] if quoted else name)
    except ValueError as error:
        raise ValueError(f"subject_to cannot read {given!r}. {error}") from None
    constraints = []
    for number, at_least in ((left, before in _UPPER), (right, after not in _UPPER)):
        if number:
            own = f"{name} {'>=' if at_least else '<='} {number}" if left and right else text
            bound = _bound(number, given)
            constraints.append(Constraint(own, output, at_least, bound, number.endswith("%")))
    return constraints


def _is_name(written: str, has_left: bool, has_right: bool) -> bool:
    """A sign is part of a name in brackets, or if only the limit's own signs have spaces."""
    name = written.strip()
    if not name or re.fullmatch(_NUMBER, name):
        return False
    is_spaced = (written[0].isspace() or not has_left) and (written[-1].isspace() or not has_right)
    stray = r"(?<!\S)[<>≤≥=]|[<>≤≥=!](?!\S)" if is_spaced else r"[<>≤≥]|^=|[=!]$"
    return not re.search(stray, _HARMLESS.sub("_", name))


def _bound(number: str, given: str) -> float:
    digits, _, power = number.replace("−", "-").rstrip("%").strip().lower().partition("e")
    # By the exponent, so that 99.9% is the very float that 0.999 is.
    bound = float(f"{digits}e{int(power or 0) - 2 * number.endswith('%')}")
    if not math.isfinite(bound):
        raise ValueError(f"subject_to has {given!r}, whose bound is too large. Give a finite one.")
    return bound


def _remedy(text: str) -> str:
    signs = re.findall(_SIGN, text)
    if re.search(r"=[<>]", text):
        return "Write the signs as <= and >=."
    if "=" in text and not signs:
        return (
            "No simulation can show that an output equals a number. Give a range, as in "
            "'4.9 <= wait <= 5.1'."
        )
    if re.search(rf"^[-+]?\d+,\d[^<>≤≥]*(?:{_SIGN})|(?:{_SIGN})\s*[-+]?\d+,\d", text):
        return "Write the number with a decimal point and no commas, as in 0.9 or 1500."
    if len(signs) > 1:
        return (
            f"{_FORM} Give several limits one by one, and put quotation marks around a name that "
            "holds < or >."
        )
    return f"{_FORM} The bound must be a finite number, with no unit." if signs else _FORM
