"""`desim steady-state`."""

from typing import Any

import desim
from desim import _checks
from desim.cli import options as opt
from desim.cli.loading import find_model, load_run, takes_seed
from desim.cli.running import run_study


@opt.with_options("outputs", "by_time", "max_observations", *opt.ESTIMATION, *opt.EVERY_STUDY)
def command(
    model: opt.Model,
    settings: opt.Set = None,
    **options: Any,
) -> None:
    """Estimate long-run behaviour from one run, to a precision.

    The warm-up is found and cut, and the run goes on until every output is precise enough:
    within 5% unless you give --relative or --absolute. MODEL may also be a function that
    yields numbers.

    \b
      desim steady-state mm1 --set arrival_rate=0.8 --output wait --relative 2%
    """

    def study(seed: int | None = None, **given: Any) -> "desim.Result":
        chosen = _checks.seed(seed)
        source = load_run(model, settings, chosen)
        # A seed that a generator never saw must not be reported as repeating it.
        is_seeded = callable(source) or takes_seed(find_model(model))
        return desim.steady_state(source, seed=chosen if is_seeded else None, **given)

    run_study(study, **options)
