"""A model's raw observations, for plotting or for an analysis of one's own."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from desim import _checks
from desim._outputs import Output, resolve_outputs
from desim.sources.base import Engine, Plan, Records, Source
from desim.sources.functions import as_source
from desim.sources.pacing import STEP_RECORDS, PacedRun, join_records
from desim.studies.core.options import Sampling, with_shared_options

if TYPE_CHECKING:
    import pandas


@with_shared_options
def observe(
    source: Source | Callable[..., Source],
    *,
    output: str,
    observations: int | None = None,
    until: float | None = None,
    seed: int | None = None,
    replication: int = 0,
    engine: Engine | None = None,
) -> "pandas.Series":
    """Run a model once, and return all that one output records, with nothing cut.

    The run ends after `observations` records, at `until`, or with the model, whichever is first.
    Give at least one of the two.

    Parameters
    ----------
    source : Model or Network
        The model, or a function that builds one.
    output : str
        The name of a tally, level or counter.
    observations : int, optional
        The most records to return.
    until : float, optional
        The simulated time at which the run ends.
    seed : int, optional
        By default one is drawn. With a study's seed, the run repeats one of its replications.
    replication : int, default 0
        The number of that replication.

    Returns
    -------
    pandas.Series
        A tally's observations in order, or each new value of a level or each amount of a counter,
        indexed by time. The seed that was used is in ``attrs["seed"]``.

    Raises
    ------
    ValueError, TypeError
        If an argument is wrong, or the model has no such output.
    ModelError
        If the model fails.

    Examples
    --------
    >>> import desim
    >>> waits = desim.observe(desim.models.mm1(), output="wait", observations=100, seed=1)
    >>> len(waits), float(waits[0])
    (100, 0.0)
    """
    import pandas

    model = as_source(source)
    if not isinstance(output, str):
        raise TypeError(f"output must be one name, such as 'wait', got {output!r}.")
    if observations is None and until is None:
        raise ValueError("Say how long to run: give observations, until, or both.")
    most = None if observations is None else _checks.whole("observations", observations, at_least=1)
    sampling = Sampling.checked(until, engine=engine)
    end = sampling.until or math.inf
    replication = _checks.whole("replication", replication, at_least=0)
    plan = Plan(_checks.seed(seed), engine=sampling.engine)

    feed = PacedRun(model.start(plan, {output}, replication))
    pieces: list[Records] = []
    count, now = 0, 0.0
    while (most is None or count < most) and now < end and not feed.ended and not feed.stalled:
        if step := feed.work(STEP_RECORDS if most is None else most - count, end):
            now = step.now
            if output in step.records:
                pieces.append(step.records[output])
                count += len(pieces[-1].values)
    resolve_outputs((Output(output, output),), feed.kinds, model.name)

    records = join_records(pieces or [Records(np.empty(0))])
    index = None if records.times is None else pandas.Index(records.times[:most], name="time")
    series = pandas.Series(records.values[:most], index=index, name=output)
    series.attrs["seed"] = plan.seed
    return series
