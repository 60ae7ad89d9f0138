"""`desim steady-state`."""

from typing import Any

import desim
from desim import _checks
from desim.cli import options as opt
from desim.cli.loading import find_model, load_run, takes_seed
from desim.cli.running import run_study


def command(
    model: opt.Model,
    settings: opt.Set = None,
    outputs: opt.Outputs = None,
    relative: opt.Relative = None,
    absolute: opt.Absolute = None,
    confidence: opt.Confidence = None,
    simultaneous: opt.Simultaneous = None,
    seed: opt.Seed = None,
    max_observations: opt.MaxObservations = None,
    max_seconds: opt.MaxSeconds = None,
    engine: opt.Engine = None,
    progress: opt.Progress = None,
    as_json: opt.Json = False,
    report: opt.Report = None,
) -> None:
    """Estimate long-run behaviour from one run, to a precision.

    The warm-up is found and cut, and the run goes on until every output is precise enough:
    within 5% unless you give --relative or --absolute. MODEL may also be a function that
    yields numbers.

    \b
      desim steady-state mm1 --set arrival_rate=0.8 --output wait --relative 2%
    """

    def study(**options: Any) -> "desim.Result":
        chosen = _checks.seed(seed)
        source = load_run(model, settings, chosen)
        # A seed that a generator never saw must not be reported as repeating it.
        is_seeded = callable(source) or takes_seed(find_model(model))
        return desim.steady_state(source, seed=chosen if is_seeded else None, **options)

    run_study(
        study,
        outputs=outputs,
        relative=relative,
        absolute=absolute,
        confidence=confidence,
        simultaneous=simultaneous,
        max_observations=max_observations,
        max_seconds=max_seconds,
        engine=engine,
        progress=progress,
        as_json=as_json,
        report=report,
    )
