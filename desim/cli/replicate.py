"""`desim replicate`."""

from typing import Any

import desim
from desim.cli import options as opt
from desim.cli.loading import load_source
from desim.cli.running import run_study


@opt.with_options("outputs", "by_time", "rule", *opt.VARIANCE_REDUCTION, *opt.TO_A_PRECISION)
def command(model: opt.Model, settings: opt.Set = None, **options: Any) -> None:
    """Repeat a run that ends, such as a day, to a precision.

    Replications are added until every output is precise enough: within 5% unless you give
    --relative, --absolute or --replications.

    \b
      desim replicate bank.py:bank --until 480 --set tellers=6 --relative 2%
    """
    run_study(lambda **given: desim.replicate(load_source(model, settings), **given), **options)
