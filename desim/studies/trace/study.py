"""Running one replication with a log."""

import math
from collections.abc import Callable

from desim import _checks
from desim._errors import ModelError, warn
from desim._outputs import Output
from desim.modeling.running import MOST_EVENTS
from desim.reporting.document import Document
from desim.reporting.numbers import Wording, number, titled, with_unit
from desim.sources.base import Inspectable, Plan, Run, Source
from desim.sources.faults import standing
from desim.sources.functions import as_source, is_plain
from desim.sources.log import Log
from desim.studies.core.options import Sampling
from desim.studies.core.wording.call import Arguments
from desim.studies.core.wording.glossary import Glossary, time_unit_of
from desim.studies.trace.result import Trace

MOST_ROWS = 1_000_000


def trace(
    source: Source | Callable[..., Source],
    *,
    until: float | None = None,
    seed: int | None = None,
    replication: int = 0,
    antithetic: bool = False,
) -> Trace:
    """Run one replication, and list what happened in it.

    With a study's `seed` and `until`, it is the very replication that the study ran. The trace
    keeps at most the last 1,000,000 rows. If the model fails, the trace ends with the failure.

    Parameters
    ----------
    source : Model or Network
        The model, or a function that builds one.
    until : float, optional
        The simulated time at which the replication ends, unless it ends itself first.
    seed : int, optional
        The study's seed. By default one is drawn.
    replication : int, default 0
        The number of the replication, counted from 0.
    antithetic : bool, default False
        Whether the study ran antithetic pairs.

    Returns
    -------
    Trace
        A DataFrame with the columns ``time``, ``process``, ``action``, ``name`` and ``value``. The
        seed that was used is in ``attrs["seed"]``.

    Raises
    ------
    ValueError, TypeError
        If an argument is wrong, the source has no events to show, or the model never ends and there
        is no `until`.

    Warns
    -----
    UserWarning
        If the model failed or is stuck, or the first rows were dropped.

    Examples
    --------
    >>> import desim
    >>> @desim.model
    ... def shop(env):
    ...     till = env.resource("till")
    ...     def customer():
    ...         yield from till.use(3)
    ...     env.process(customer())
    ...     env.process(customer())
    >>> events = desim.trace(shop, seed=1)
    >>> events.query("action == 'got'")[["time", "process"]].values.tolist()
    [[0.0, 'customer 1'], [3.0, 'customer 2']]
    """
    arguments = Arguments(trace, locals())
    model = as_source(source)
    sampling = Sampling.checked(until, antithetic=antithetic)
    replication = _checks.whole("replication", replication, at_least=0)
    if is_plain(model):
        raise TypeError(
            f"{model.name} is a plain function, which runs its own simulation out of desim's "
            "sight. To trace it, make it a model with @desim.model."
        )
    log = Log(MOST_ROWS)
    plan = Plan(_checks.seed(seed), sampling.until, 0.0, sampling.antithetic, "simpy", log=log)
    model.prepare(plan)
    run, failure = None, ""
    try:
        run = _started(model, plan, replication)
        _finish(run, model.name, sampling.until)
    except ModelError as error:
        failure = str(error)
        log.add("failed", failure.partition("\n")[0], process=None)

    faults = standing(run.faults() if isinstance(run, Inspectable) and not failure else ())
    warnings = [*filter(None, [failure]), *(str(x.notice) for x in faults)]
    start = log.rows[0][0] if log.count > MOST_ROWS else 0.0
    if log.count > MOST_ROWS:
        warnings.append(
            f"The trace has the last {MOST_ROWS:,} of its {log.count:,} rows, from time "
            f"{number(start, 6)}. To see earlier ones, give a smaller until."
        )
    for warning in warnings:
        warn(warning, UserWarning)
    is_cut = sampling.until and run and not (failure or run.ended)
    end = sampling.until if sampling.until and is_cut else log.rows[-1][0] if log.rows else 0.0
    call = arguments.call({"model": model}, plan.seed)
    unit = time_unit_of(model)
    when = with_unit(end, Wording(unit=unit)) if unit else f"time {number(end, 6)}"
    document = Document(
        title=f"Trace of {model.name}",
        answer=f"Replication {replication} {'failed' if failure else 'ran'} "
        f"{'at' if failure else 'to'} {when}, with {log.count:,} rows.",
        story=[f"Ran {model!r} once, with seed {plan.seed}."],
        warnings=warnings,
        settings=call.settings,
        call=call.text,
    )
    levels = [name for name, kind in run.kinds.items() if kind == "level"] if run else []
    headings = _headings(model, run, levels) if run else {}
    return Trace._of(log.rows, document, levels, (start, end), plan.seed, headings, unit)


def _headings(model: Source, run: Run, levels: list[str]) -> dict[str, str]:
    """The words for these levels, and for the places that they belong to."""
    kinds, found = run.kinds, {}
    glossary = Glossary(model, getattr(run, "meanings", {}), kinds, kinds.__getitem__, bool)
    for name in {*levels, *(each.rpartition(".")[0] for each in levels)}:
        wording = glossary.wording(Output(name, name), is_long_run=False)
        label = wording.label[:1].upper() + wording.label[1:]
        found[name] = titled(label or name, wording.unit_name)
    return found


def _started(model: Source, plan: Plan, replication: int) -> Run:
    assert plan.log is not None
    refusal = TypeError(f"{model.name} is computed with no events, so there are none to trace.")
    try:
        run = model.start(plan, None, replication)
    except ValueError as error:
        raise error if isinstance(error, ModelError) else refusal from None
    if plan.log.env is None:
        raise refusal
    return run


def _finish(run: Run, name: str, until: float | None) -> None:
    while run.now < (until or math.inf) and not run.ended:
        run.advance(until or math.inf)
        if until is None and run.events > MOST_EVENTS:
            raise ValueError(
                f"{name} seems never to end: it is still going at time {run.now:g}. Say when the "
                "replication ends with until=... (--until on the command line)."
            )
