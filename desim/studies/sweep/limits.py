"""Holding a point's intervals against the limits of `subject_to`."""

import math
from collections.abc import Mapping, Sequence

from desim._constraints import Constraint
from desim._estimate import Estimate
from desim._precision import DEFAULT_RELATIVE

PASS, CLOSE, UNKNOWN, FAIL = "pass", "too close to tell", "unknown", "fail"
# From the best to the worst.
STANDINGS = (PASS, CLOSE, UNKNOWN, FAIL)


def against(limit: Constraint, estimates: Mapping[str, Estimate]) -> str:
    estimate = estimates.get(limit.output.label)
    if estimate is None or not (math.isfinite(estimate.low) or math.isfinite(estimate.high)):
        return UNKNOWN
    slack = limit.slack_of(estimate)
    return PASS if slack.low >= 0 else FAIL if slack.high < 0 else CLOSE


def standing(limits: Sequence[Constraint], estimates: Mapping[str, Estimate]) -> str:
    return max((against(each, estimates) for each in limits), key=STANDINGS.index, default=PASS)


def default_widths(limits: Sequence[Constraint]) -> dict[str, float]:
    """Half-widths that are enough beside these limits, if the user names no precision.

    Where hardly any call is lost, 5% of the share that is lost would take for ever, to no purpose.
    """
    upper = [each for each in limits if not each.at_least and each.bound > 0]
    upper.sort(key=lambda each: -each.bound)
    return {each.output.label: DEFAULT_RELATIVE * each.bound for each in upper}
