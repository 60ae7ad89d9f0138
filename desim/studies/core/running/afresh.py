"""Estimating a chosen scenario on fresh replications, since those that chose it flatter it."""

from collections.abc import Sequence
from dataclasses import replace

from desim._outputs import Output
from desim.estimators.assessment import round_count
from desim.estimators.replications import assess_independent
from desim.stopping.replications import ReplicationRule
from desim.stopping.verdict import Verdict
from desim.studies.core.running.experiment import Experiment
from desim.studies.core.wording.outcome import Outcome

# How much further it goes while an interval rests on a few extreme values.
_MOST_GROWTH = 4


def afresh(
    run: Experiment, index: int, outputs: Sequence[Output], count: int, most: int
) -> tuple[Outcome, list[str]]:
    """Run `count` replications of one scenario, on random numbers that had no part in its choice.

    The outcome comes with the remarks on its estimates.
    """
    fresh, remarks = run.on_fresh_seeds([run.scenarios[index]], "chosen"), list[str]()
    pooled = {each.label for each in outputs if each.pooled}

    def judge(done: int) -> Verdict:
        remarks.clear()
        if done < 2:
            return Verdict({}, "The choice has not been estimated on fresh replications.", count)
        own = [
            replace(x, pooled=True) if x.label in pooled else x for x in fresh.outputs.shared(done)
        ]
        readings, estimates, is_trusted = fresh.scenarios.readings(0, done), {}, True
        for output in own:
            if readings.is_unobserved(output):
                remarks.append(f"{output.label!r} was not observed in the fresh replications.")
                continue
            values = fresh.scenarios.values(0, output, done)
            found = assess_independent(values, run.estimands.confidence, output)
            estimates[output.label] = readings.annotated(output, replace(found.estimate, n=done))
            if found.growth > 1:
                is_trusted = False
                remarks.append(f"The estimate of {output.label!r} {found.shortcoming}.")
            elif found.constant:
                rarity = round_count(max(done / 3, 2))
                remarks.append(
                    f"{output.label!r} was the same in all {done:,} fresh replications. An event "
                    f"rarer than about 1 in {rarity:,} could have been missed."
                )
        if done < count:
            return Verdict(estimates, "The fresh replications of the choice are not done.", count)
        longest = min(_MOST_GROWTH * count, most)
        next_look = None if is_trusted or done >= longest else min(2 * done, longest)
        return Verdict(estimates, "", next_look, converged=True)

    # The choice has waited for the model's rare parts, and there are as many of these.
    rule = ReplicationRule("auto", None, count, most)
    return fresh.drive(judge, run.scenarios[index].name, rule, postpones=False), remarks
