"""`desim steady-state`."""

from typing import Any

import desim
from desim import _checks
from desim.cli import options as opt
from desim.cli.loading import find_model, load_run, takes_seed
from desim.cli.running import run_study


@opt.with_options(
    "outputs",
    "by_time",
    "runs",
    "control_variates",
    "max_observations",
    *opt.ESTIMATION,
    *opt.EXECUTION,
    rule=opt.Option(str, "RULE", "The stopping rule: auto (the default), bss or batch-means."),
)
def command(model: opt.Model, settings: opt.Set = None, **options: Any) -> None:
    """Estimate long-run behaviour, to a precision.

    The warm-up is found and cut, and the run goes on until every output is precise enough:
    within 5% unless you give --relative or --absolute. MODEL may also be a function that
    yields numbers.

    \b
      desim steady-state mm1 --set arrival_rate=0.8 --output wait --relative 2%
    """

    def study(seed: int | None = None, **given: Any) -> "desim.Result":
        chosen = _checks.seed(seed)
        source = load_run(model, settings, chosen)
        # A model's study finds its own seed, which may be in the store. And a seed that a
        # generator never saw must not be reported as repeating it.
        if not callable(source):
            seed = chosen if takes_seed(find_model(model)) else None
        return desim.steady_state(source, seed=seed, **given)

    run_study(study, **options)
