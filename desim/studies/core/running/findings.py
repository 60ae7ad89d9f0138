"""What the replications of a study's scenarios show beyond their estimates."""

from typing import NamedTuple

from desim._notices import Text, notice
from desim.studies.core.running.outputs import Outputs
from desim.studies.core.running.pilot import PILOT_RUNS
from desim.studies.core.running.planning import Planned
from desim.studies.core.running.review import Review
from desim.studies.core.running.scenarios import Scenarios

_UNCHECKED = (
    "Some stored replications lack their counts, so the study could not check for anyone who was "
    "left waiting, or for events that are rare."
)
_MIXED = (
    "{subject!r} is the pooled mean at some points, and the mean of the replications' means at "
    "others. To compare like with like, ask for '{subject}:pooled'."
)


class Findings(NamedTuple):
    """A scenario is `unsettled` by a deadlock, or by a warm-up that is too short."""

    unsettled: dict[int, Text]
    has_short_warmup: bool
    warnings: list[Text]
    remarks: list[Text]


def review_scenarios(
    scenarios: Scenarios, outputs: Outputs, planned: Planned, confidence: float, rule: str = "auto"
) -> Findings:
    warnings, remarks = list[tuple[int, Text]](), list[tuple[int, Text]]()
    unsettled, has_short_warmup = dict(planned.unsettled), False
    pairing = 2 if planned.plan.antithetic else 1
    for index, (readings, estimated, left_out) in sorted(outputs.estimated.items()):
        done = readings.done - readings.done % pairing
        deadlock, faults = readings.faults()
        warnings += [(index, each) for each in (*left_out, *faults)]
        if deadlock:
            unsettled[index] = deadlock
        elif readings.table.lacks_details:
            remarks.append((index, _UNCHECKED))
        elif done > pairing:
            readings = scenarios.readings(index, done)
            observed = [each for each in estimated if not readings.is_unobserved(each)]
            review = Review(readings, observed, confidence, rule == "auto")
            remarks += [(index, each) for each in review.remarks()]
            # As many replications as the pilot's judge better, if they hold enough periods.
            is_overruled = done >= PILOT_RUNS and not planned.is_too_short
            by_pilot = "" if is_overruled else unsettled.get(index, "")
            unsettled[index] = review.unsettled() or by_pilot
            has_short_warmup |= bool(unsettled[index])
            warnings += [(index, each) for each in review.warnings()]
    for index, pilot in planned.long_pilots.items():
        warnings += [(index, each) for each in pilot.warnings]
        remarks += [(index, each) for each in pilot.remarks]
    # The points of a sweep stop one by one, so each has chosen its own way to estimate.
    ways = {(x.label, x.pooled) for each in outputs.estimated.values() for x in each.outputs}
    mixed = [notice(_MIXED, x) for x, pooled in sorted(ways) if pooled and (x, False) in ways]
    return Findings(
        {index: why for index, why in unsettled.items() if why},
        has_short_warmup,
        [*scenarios.grouped(warnings), *mixed, *planned.warnings],
        list(scenarios.grouped(remarks)),
    )
