"""`desim sweep`."""

from pathlib import Path
from typing import Annotated, Any

import desim
from desim.cli import options as opt
from desim.cli.loading import find_model
from desim.cli.running import check_csv, run_study
from desim.cli.varying import parse_values, split_varied, with_settings

_VARY_HELP = "A parameter and its values: 1,2,5 or FIRST:LAST[:STEP]. Repeatable."
_STUDY_HELP = "replicate or steady-state. Default: replicate if the model ends or --until is given."


@opt.with_options(
    "outputs",
    "streams",
    "replications",
    "rule",
    "antithetic",
    "control_variates",
    "max_observations",
    *opt.ESTIMATION,
    *opt.REPLICATIONS,
    *opt.EVERY_STUDY,
)
def command(
    model: opt.Model,
    varied: Annotated[list[str], opt.option("--vary", "NAME=VALUES", _VARY_HELP)],
    study: Annotated[str | None, opt.option("--study", "STUDY", _STUDY_HELP)] = None,
    settings: opt.Set = None,
    csv: Annotated[
        Path | None, opt.option("--csv", "FILE.csv", "Also write a row for each point and output.")
    ] = None,
    **options: Any,
) -> None:
    """Run a grid of parameter values, each to a precision.

    Every combination of the values is run, on common random numbers unless you give --streams.

    \b
      desim sweep mm1 --vary arrival_rate=0.5:0.9:0.1 --output wait --csv waits.csv
      desim sweep bank.py:bank --vary tellers=5,6,7 --until 480
    """

    def run(**given: Any) -> "desim.Result":
        found, texts = find_model(model), split_varied(varied)
        grid = {name: parse_values(found, name, text) for name, text in texts.items()}
        result = desim.sweep(with_settings(found, settings, grid), grid, **given)
        results.append(result)
        return result

    results: list[Any] = []
    check_csv(csv)
    try:
        run_study(run, study=study, **options)
    finally:
        # After the result is printed, so that a failed write does not cost it.
        if csv is not None and results:
            results[0].to_csv(csv)
