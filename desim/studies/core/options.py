"""The options that studies share: checked once, in typed groups, and described once.

The options of a stopping rule are checked by the rule, in `stopping/replications.py`.
"""

import inspect
import math
import os
import re
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Self, TypeVar

from desim import _checks
from desim._outputs import Output, parse_outputs
from desim._precision import Precision, each_confidence
from desim.sources.base import Engine

Study = TypeVar("Study", bound=Callable[..., Any])
Streams = Literal["common", "independent"]
Studied = Literal["replicate", "steady_state"]

MOST_OBSERVATIONS = 1_000_000_000
# Common random numbers may need far fewer runs than one model's pilot suggests, so aim high.
_RUNS_OF_EACH = 512


@dataclass(frozen=True)
class Estimands:
    """What is estimated, and how surely. `outputs` is None for all that a model has."""

    outputs: tuple[Output, ...] | None
    confidence: float
    simultaneous: bool

    @classmethod
    def checked(
        cls, outputs: str | Iterable[str] | None, confidence: float, simultaneous: bool = False
    ) -> Self:
        return cls(
            parse_outputs(outputs),
            _checks.confidence(confidence),
            _checks.flag("simultaneous", simultaneous),
        )

    def level(self, count: float) -> float:
        """The confidence of each of `count` intervals."""
        return each_confidence(self.confidence, count) if self.simultaneous else self.confidence


@dataclass(frozen=True)
class LongRuns:
    """Runs that stand for the steady state: long enough that about `count` reach the precision."""

    precision: Precision | None
    count: int
    most_observations: int = MOST_OBSERVATIONS
    stretch: float = 1


@dataclass(frozen=True)
class Sampling:
    """How each run is made. `warmup` is None if the user did not give one."""

    until: float | None
    warmup: float | Literal["auto"] | None
    engine: Engine | None
    streams: Streams
    antithetic: bool
    period: float | None
    by_time: float | None
    controls: bool = False
    long_runs: LongRuns | None = None

    @classmethod
    def checked(
        cls,
        until: float | None = None,
        warmup: float | Literal["auto"] | None = None,
        engine: Engine | None = None,
        streams: Streams = "common",
        antithetic: bool = False,
        period: float | None = None,
        by_time: float | None = None,
        control_variates: bool = False,
    ) -> Self:
        if until is not None:
            until = _checks.number("until", until, above=0)
        if isinstance(warmup, str):
            if warmup != "auto":
                raise ValueError(f'warmup must be a simulated time or "auto", got {warmup!r}.')
        elif warmup is not None:
            warmup = _checks.number("warmup", warmup, at_least=0)
            if until is not None and warmup >= until:
                raise ValueError(
                    f"warmup must be less than until, got warmup={warmup:g} and until={until:g}. "
                    "The warm-up counts toward until, so nothing would be left to measure."
                )
        if period is not None:
            period = _checks.number("period", period, above=0)
        if by_time is not None:
            by_time = _checks.number("by_time", by_time, above=0)
        if engine is not None:
            _checks.choice("engine", engine, ("compiled", "simpy"))
        _checks.choice("streams", streams, ("common", "independent"))
        antithetic = _checks.flag("antithetic", antithetic)
        controls = _checks.flag("control_variates", control_variates)
        return cls(until, warmup, engine, streams, antithetic, period, by_time, controls)

    def for_study(self, study: str, precision: Precision | None) -> Self:
        """The sampling of a study of several scenarios, whose `study` may be the steady state."""
        study = "steady_state" if study == "steady-state" else study
        if _checks.choice("study", study, ("replicate", "steady_state")) == "replicate":
            return self
        for name in ("until", "warmup"):
            if getattr(self, name) is not None:
                raise ValueError(
                    f'study="steady_state" chooses the length and the warm-up of its runs, so '
                    f"{name}={getattr(self, name)!r} cannot apply. Leave one of them out."
                )
        return replace(self, long_runs=LongRuns(precision, _RUNS_OF_EACH))

    @property
    def pairing(self) -> int:
        """How many replications make one independent value."""
        return 2 if self.antithetic else 1


@dataclass(frozen=True)
class Execution:
    """Where a study runs, for how long and from which seed. The runner checks the last three."""

    seed: int | None
    max_seconds: float | None
    progress: bool | None
    workers: int | None
    executor: Any
    store: str | os.PathLike[str] | None
    verify: bool
    # By the wall clock, which other processes share.
    started: float = field(default_factory=time.time)

    @classmethod
    def checked(
        cls,
        seed: int | None,
        max_seconds: float | None,
        progress: bool | None,
        workers: int | None = None,
        executor: Any = None,
        store: str | os.PathLike[str] | None = None,
        verify: bool = False,
    ) -> Self:
        if max_seconds is not None:
            max_seconds = _checks.number("max_seconds", max_seconds, above=0)
        seed = None if seed is None else _checks.seed(seed)
        verify = _checks.flag("verify", verify)
        return cls(seed, max_seconds, progress, workers, executor, store, verify)

    @property
    def deadline(self) -> float:
        return self.started + (self.max_seconds or math.inf)

    @property
    def is_out_of_time(self) -> bool:
        return time.time() >= self.deadline

    @property
    def is_distributed(self) -> bool:
        """Whether replications may come from workers or from a store."""
        return self.workers not in (None, 1) or self.executor is not None or self.store is not None


@dataclass(frozen=True)
class Settings:
    """A study's three groups, for the parts that need them all."""

    estimands: Estimands
    sampling: Sampling
    execution: Execution

    def with_seed(self, seed: int | None) -> Self:
        return replace(self, execution=replace(self.execution, seed=seed))

    def for_one_run(self) -> Self:
        """For a long run within the study, which shares its time budget and may go to a worker."""
        alone = replace(self.execution, progress=False, workers=None, executor=None, store=None)
        return replace(self, execution=alone)


_SHARED = """
model : Model, Network or callable
    A model, a function ``f(seed, a=..., b=...)``, or a function that builds a model.
outputs : str or iterable of str, optional
    The outputs to estimate, by default all. Each must reach the precision. ``"wait:std"`` and
    ``"wait:p95"`` ask for the standard deviation or a percentile of the replications' values.
    ``"wait:pooled"`` is the mean over all observations of all replications, and
    ``"lost/arrivals"`` the ratio of two outputs' means. Any tally or level also has shares, such
    as ``"wait.below_5"``, and each replication's ``"wait.p90"`` and ``"wait.max"``.
until : float, optional
    The simulated time at which a replication ends, unless it ends itself first. It needs a
    model, since a function of a seed sets its own length.
warmup : float or "auto", optional
    The simulated time to cut from the start of each replication. It counts toward `until`.
    ``"auto"`` finds it from 20 pilot runs on other random numbers, and cuts at most half. With
    several alternatives or points, the longest of their warm-ups is cut from all. The cut is
    checked on all the replications, and a study in which it leaves a bias is not `converged`.
period : float, optional
    The length of a cycle, such as a week, that the model does not declare through its arrivals
    or shifts. For an iterable it counts observations. A long run is then batched and cut by whole
    periods, and so is the warm-up of ``warmup="auto"``.
by_time : float, optional
    A width of time, such as 60 for hours. Each mean, share and ratio is then also estimated in each
    slot of that width, for the result's `by_time`. Where there is a period, the run is folded over
    it. The precision applies to the whole run, and not to each slot.
relative : float or mapping of str to float, optional
    The largest half-width, as a share of the estimate's magnitude. It is 0.05 if no other
    precision or count is given.
absolute : float or mapping of str to float, optional
    The largest half-width, in the output's units. With `relative` as well, either is enough.
    Both may be mappings from output names, as in ``{"wait": 0.5}``. An output that has neither
    gets a relative precision of 0.05.
replications : int, optional
    A fixed count, in place of a precision. Means then get Student's t interval, and a single
    replication gives values with no interval.
rule : {"auto", "two-stage", "sequential"}, default "auto"
    The stopping rule. ``"auto"`` is built to hold its coverage. ``"two-stage"`` is double
    sampling: a pilot fixes the count, which may miss the precision. ``"sequential"`` is the
    relative-precision rule: it stops as soon as the t interval is narrow enough, and can cover
    far less often than it claims. These two textbook rules are for means only.
initial : int, optional
    The replications to run before the rule is first applied: 60, or 10 for a textbook rule.
antithetic : bool, default False
    Run pairs that mirror each other's random numbers, and take each pair's mean as one value.
    It needs a model, and is for means only. Counts must be even, and the default `initial`
    doubles.
control_variates : bool, default False
    Remove the noise that the known means of the model's streams explain. On queues that often gives
    the same precision from a quarter of the simulation. It applies to means, shares and ratios,
    and the result says how much it saved. It needs a model or a network.
study : {"replicate", "steady_state"}, default "replicate"
    With ``"steady_state"``, the outputs are long-run values, as in `steady_state`. Each replication
    is then a long run, whose length and warm-up come from a pilot, so give no `until` or `warmup`.
    It is for means, shares and ratios.
streams : {"common", "independent"}, default "common"
    Whether all alternatives or points get the same random numbers, which usually makes their
    differences more precise.
confidence : float, default 0.95
    The confidence level of each interval.
simultaneous : bool, default False
    Make `confidence` hold for all the intervals together, by Bonferroni's inequality.
seed : int, optional
    An integer from 0. The same call with the same seed gives the same result. By default one is
    drawn and reported.
max_replications : int, default 1_000_000
    The most replications to run of each model, alternative or point. A study that reaches this
    budget before its goal is not `converged`.
max_seconds : float, optional
    A budget of wall-clock time for the whole study, its pilot runs included. A replication that has
    begun may overrun it.
workers : int, optional
    The number of processes to run on, or -1 for every core. Beside `executor`, it is how many
    tasks that runs at once. It does not change the answer.
executor : concurrent.futures.Executor or distributed.Client, optional
    Where to run, in place of processes that the study starts. It does not change the answer.
store : str or path-like, optional
    A file that keeps the finished replications, so that the same call continues from them. It
    does not change the answer.
verify : bool, default True
    Run one replication again, to check that it depends on its seed alone, and that the workers and
    the store have the same result. A plain function with a fixed count, no workers and no store is
    not checked.
engine : {"compiled", "simpy"}, optional
    ``"compiled"``, the default, is many times as fast. ``"simpy"`` runs the same model in Python
    throughout, as a reference. It does not change the answer.
progress : bool, optional
    Whether to show progress. By default it is shown on a terminal and in Jupyter.
"""


def with_shared_options(study: Study) -> Study:
    """Complete a study's docstring with the shared options that it does not describe itself."""
    text = inspect.getdoc(study) or ""  # Python's -OO leaves none.
    if section := re.search(r"(?<=\nParameters\n-{10}).*?(?=\n\n)", text, re.DOTALL):
        found = re.finditer(r"^(\w+) :.*(?:\n .*)*", _SHARED + section[0], re.MULTILINE)
        entries = {each[1]: "\n" + each[0] for each in found}
        described = "".join(entries[name] for name in inspect.signature(study).parameters)
        study.__doc__ = text.replace(section[0], described)
    return study
