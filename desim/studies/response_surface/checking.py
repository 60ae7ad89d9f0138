"""Running the model around a fitted optimum, to check it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from desim._errors import ModelError
from desim.estimators.surface_check import OptimumCheck, Probe
from desim.sources.functions import as_source, is_plain
from desim.stopping.replications import ReplicationRule
from desim.stopping.verdict import Verdict
from desim.studies.core.naming import point_text
from desim.studies.core.running.experiment import Experiment
from desim.studies.core.running.loop import INTERRUPTED, Budget
from desim.studies.core.running.scenarios import Scenario
from desim.studies.response_surface.result import Surface

# The runs before the first look, as a share of the design's, and how often they may double.
FIRST_SHARE, DOUBLINGS = 0.5, 2
# Enough repeats detect any misfit at the design's points, so this alone is no warning.
SIGNIFICANT = 0.01


@dataclass(frozen=True)
class Checked:
    """The best fitted settings, if there is an optimum, and what runs around them showed.

    `hindrances` are sentences on what kept the check from running, or from running in full.
    """

    settings: Mapping[str, float] | None = None
    check: OptimumCheck | None = None
    hindrances: Sequence[str] = ()
    interrupted: bool = False


def check_optimum(model: Any, run: Experiment, surface: Surface, most: int) -> Checked:
    """Run at most `most` repeats of the points around the optimum.

    The user never chose these points, so no failure at one of them may cost the result.
    """
    fit, optimum = surface.fit, surface.stationary_point
    if not optimum.certain or optimum.kind == "saddle":
        return Checked()
    probe = Probe(fit, optimum, surface.confidence)
    checked = Checked(probe.points[0])
    if not most:
        return replace(checked, hindrances=["No time was left. Raise max_seconds."])
    output, ending, refused = run.outputs.only(fit.count), "", dict[int, str]()
    first = min(max(math.ceil(FIRST_SHARE * fit.responses.size / len(probe.points)), 2), most)
    budget = Budget(min(first * 2**DOUBLINGS, most), unit="repeats")
    is_misfit = surface.lack_of_fit.p_value < SIGNIFICANT

    def judge(done: int) -> Verdict:
        nonlocal checked
        accepted = near.scenarios.accepted if done > 1 else []
        responses = {indices[i]: near.scenarios.values(i, output, done) for i in accepted}
        if 0 not in responses:
            return Verdict({}, "")
        check, is_suspect = probe.check(responses)
        check = replace(check, response=near.scenarios.annotated(0, output, check.response))
        checked = replace(checked, check=check)
        goes_on = (is_suspect or is_misfit) and not check.moved and done < budget.most
        return Verdict({}, "", min(2 * done, budget.most) if goes_on else None)

    try:
        scenarios = _built(model, probe.points, refused)
        if 0 in (indices := list(scenarios)):
            near = run.on_fresh_seeds(list(scenarios.values()), "check", skips=True)
            rule = ReplicationRule("fixed", None, first, budget.most)
            outcome = near.drive(judge, "Checking the optimum", rule, budget=budget)
            refused |= {indices[i]: reason for i, reason in near.scenarios.refused.items()}
            checked, ending = replace(checked, interrupted=outcome.interrupted), str(outcome.reason)
    except KeyboardInterrupt:
        checked, ending = replace(checked, interrupted=True), INTERRUPTED
    except (ModelError, ValueError, TypeError) as error:
        ending = _first_line(str(error))
    hindrances = [ending] if ending else []
    if refused:
        where = point_text(probe.points[min(refused)])
        others = f" and {len(refused) - 1} more" if len(refused) > 1 else ""
        reason = _first_line(refused[min(refused)])
        hindrances.append(f"The model refused {where}{others}: {reason}")
    return replace(checked, hindrances=hindrances)


def _built(
    model: Any, points: Sequence[Mapping[str, float]], refused: dict[int, str]
) -> dict[int, Scenario]:
    scenarios = {}
    for index, point in enumerate(points):
        try:
            source = as_source(model, point)
            is_plain(source)  # This calls a function that builds the model.
            scenarios[index] = Scenario(source, point_text(point))
        except Exception as error:
            refused[index] = str(error) if isinstance(error, ValueError) else repr(error)
    return scenarios


def _first_line(message: str) -> str:
    return message.partition("\n")[0].rstrip(".: ") + "."
