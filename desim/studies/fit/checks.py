"""The warnings of `fit`: what in the data makes a fitted distribution mislead."""

import math
from collections.abc import Iterator

import numpy as np
from scipy import stats

from desim._estimate import Floats
from desim.estimators.fitting.likelihood import LEAST_DISTINCT
from desim.estimators.fitting.measured import Measured
from desim.reporting.numbers import number, percent
from desim.studies.fit.choice import Choice
from desim.tables.table import counted, option

ENOUGH_VALUES = 30
LEVEL = 0.002
LEAST_CORRELATION = 0.1
# As a share of the standard deviation.
COARSE_STEP = 0.25


def warnings_on(values: Floats, data: Measured, choice: Choice) -> Iterator[str]:
    """`values` are in the order in which they were measured."""
    if len(data.points) == 1:
        yield (
            f"All {data.n:,} values are the same. If they are planned or rounded values and not "
            "measured ones, the model will lack their variation and understate its queues."
        )
        return
    if choice.chosen is None:
        yield _no_fit(data)
    if data.n < ENOUGH_VALUES:
        yield (
            f"There are only {data.n} values, so almost any family passes the test, and the tail "
            "is a guess. Measure 100 or more, or run the model at both ends of the mean's interval."
        )
    if abs(choice.best.mean - data.mean) > max(3 * data.std / math.sqrt(data.n), data.step / 2):
        yield (
            f"The fitted mean is {number(choice.best.mean)}, but the data's is "
            f"{number(data.mean)}, so the model's load rests on a tail that was not measured. "
            "Measure more, or give the values to desim.distributions.empirical."
        )
    yield from _order(values, data)
    yield from _outliers(data)
    if not choice.is_for_counts:
        yield from _not_positive(data, choice)
        yield from _rounding(data, choice)
        yield from _heaping(data)


def _no_fit(data: Measured) -> str:
    own = (
        "The result is the empirical distribution, which draws from the measured values and so "
        f"never exceeds {number(data.ordered[-1])}."
    )
    if len(data.points) < LEAST_DISTINCT:
        return f"No family can be fitted to only {len(data.points)} distinct values. {own}"
    return (
        f"No family fits the data. {own} If the histogram shows several kinds of case, fit each "
        "on its own, with where (--where)."
    )


def _order(values: Floats, data: Measured) -> Iterator[str]:
    """Tests on ranks, which hold for any distribution."""
    if data.n < 12:
        return
    steps = np.diff(values)
    if ((steps >= 0).all() or (steps <= 0).all()) and len(data.points) > 2:
        yield (
            "The values are sorted, so correlation and drift cannot be checked. If they are the "
            "times at which things happened, this fit means nothing: fit the gaps between them, "
            "or use desim.fit_arrivals (--arrivals)."
        )
        return
    ranks = stats.rankdata(values)
    quarters = np.array_split(stats.zscore(ranks), 4)
    within = np.concatenate([each - each.mean() for each in quarters])
    correlation = float(within[1:] @ within[:-1] / (within @ within or 1))
    # Kruskal and Wallis's statistic sees a hump, and Spearman's a slope. Correlation inflates both.
    between = sum(len(each) * each.mean() ** 2 for each in quarters)
    slope = data.n * np.corrcoef(ranks, np.arange(data.n))[0, 1] ** 2
    inflation = max((1 + correlation) / (1 - correlation), 1)
    p_value = stats.chi2.sf(np.array([between, slope]) / inflation, [3, 1]).min()
    if p_value < LEVEL and between > 0.005 * data.n:
        means = ", ".join(number(each.mean(), 3) for each in np.array_split(values, 4))
        yield (
            f"The values drift: the means of their four quarters, in order, are {means}. One "
            "distribution hides the busy times. Fit each part on its own, with where (--where), or "
            "for gaps between arrivals use desim.fit_arrivals (--arrivals)."
        )
    # Taking out four means leaves a correlation of about -4/n.
    score = abs(correlation + 4 / data.n) * math.sqrt(data.n)
    if 2 * stats.norm.sf(score) < LEVEL and abs(correlation) > LEAST_CORRELATION:
        yield (
            f"Each value is correlated with the next (rank correlation {correlation:.2f}). A "
            "stream draws independent values, so the model's queues will be too "
            f"{'short' if correlation > 0 else 'long'}, and the test of fit cannot be trusted. "
            "Waits are outputs: use desim.analyze for those. For an input, model the cause, such "
            "as the time of day, or replay the values in their order."
        )


def _outliers(data: Measured) -> Iterator[str]:
    """A gap below the largest few values that even a Pareto tail would hardly leave."""
    for ordered in (data.ordered, -data.ordered[::-1]):
        most = min(max(data.n // 20, 2), 1000)
        heights = (ordered - np.median(ordered))[::-1][: min(most + 30, data.n // 4)]
        heights = heights[heights > 0] + data.step
        # In a Pareto tail these are independent exponentials with one mean.
        gaps = np.arange(1, len(heights)) * -np.diff(np.log(heights))
        for count in range(min(most, len(gaps) - 3), 0, -1):
            below, rest = gaps[count:][:30], ordered[:-count]
            if heights[count - 1] < 2 * heights[count]:
                continue
            is_far = not below.any() or (
                stats.f.sf(gaps[count - 1] / below.mean(), 2, 2 * len(below)) < LEVEL
            )
            if is_far and rest.std() < 0.8 * data.std:
                sign = 1 if ordered is data.ordered else -1
                extreme = sign * ordered[-1]
                yield (
                    f"The data hold {counted(count, 'outlier')}, as far out as {number(extreme)}, "
                    f"without which the mean is {number(sign * rest.mean())} and not "
                    f"{number(data.mean)}. Keep what is real. Correct a mistake, or leave out a "
                    f"code with {option('missing', f'{extreme:.15g}')}."
                )
                break


def _not_positive(data: Measured, choice: Choice) -> Iterator[str]:
    negatives, zeros = int(np.sum(data.ordered < 0)), int(np.sum(data.ordered == 0))
    if 0 < negatives <= max(data.n / 10, 1):
        yield (
            f"The data hold {counted(negatives, 'negative value')}, down to "
            f"{number(data.ordered[0])}. That rules out the families for times, and a negative "
            "delay stops a model. If these are times, correct them, or leave out a code with "
            f"{option('missing', f'{data.ordered[0]:.15g}')}."
        )
    # Among a few whole numbers, zero is a value like the others.
    if negatives or not zeros or (not choice.chosen and data.step > COARSE_STEP * data.std):
        return
    if choice.chosen:
        rounded = choice.chosen.fitted.cdf(np.array([data.step / 2]))[0]
        are_stray = stats.binom.sf(zeros - 1, data.n, rounded) < LEVEL
    else:
        are_stray = zeros > np.sum(data.ordered[zeros:] < 1.5 * data.step)
    if are_stray:
        yield (
            f"{zeros:,} of the values ({percent(zeros / data.n)}) are 0, more than rounding "
            f"explains, and they distort the fit. Give {option('missing', 0)} to fit the rest. If "
            "the zeros are real, let the model skip the step with "
            f"bernoulli(p={zeros / data.n:.3g})."
        )


def _rounding(data: Measured, choice: Choice) -> Iterator[str]:
    if choice.chosen and data.step > COARSE_STEP * data.std:
        may_be_counts = data.are_whole and choice.asked is None
        counts = f" If they are counts, give {option('counts', True)}." if may_be_counts else ""
        yield (
            f"The values are rounded to steps of {number(data.step)}, which is coarse beside their "
            f"standard deviation of {number(data.std, 3)}. The fit takes each to be the nearest "
            f"step. If they were rounded down or up, the mean is off by {number(data.step / 2)}: "
            f"measure more finely.{counts}"
        )


def _heaping(data: Measured) -> Iterator[str]:
    """Round values that outnumber their two neighbours together, as when people estimate."""
    if not data.step or data.std < 2 * data.step:
        return
    steps = np.rint(data.ordered / data.step)
    for multiple in (5, 10, 60):
        # Zeros have a warning of their own.
        places = steps[steps > 1] % multiple
        heaped, beside = int(np.sum(places == 0)), int(np.isin(places, (1, multiple - 1)).sum())
        # Minutes written as hours to two decimals have no neighbours at all.
        is_common = beside and heaped > data.n / 10
        if is_common and stats.binom.sf(heaped - 1, heaped + beside, 0.5) < LEVEL:
            yield (
                f"Some values were rounded more than others: {percent(round(heaped / data.n, 2))} "
                f"are multiples of {number(multiple * data.step)}. No family has such peaks. Round "
                "all the values to that step and fit again, or measure with a clock."
            )
            return
