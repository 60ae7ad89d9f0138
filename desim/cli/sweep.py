"""`desim sweep`."""

from pathlib import Path
from typing import Annotated, Any

import desim
from desim.cli import options as opt
from desim.cli import varying
from desim.cli.running import check_csv, run_study

_STUDY_HELP = "replicate or steady-state. Default: replicate if the model ends or --until is given."


@opt.with_options(
    "outputs", "streams", "rule", "max_observations", *opt.VARIANCE_REDUCTION, *opt.TO_A_PRECISION
)
def command(
    model: opt.Model,
    varied: varying.Vary = None,
    alternatives: varying.Alternative = None,
    scenarios: varying.ScenariosFile = None,
    where: varying.Where = None,
    subject_to: varying.SubjectTo = None,
    study: Annotated[str | None, opt.option("--study", "STUDY", _STUDY_HELP)] = None,
    settings: opt.Set = None,
    csv: Annotated[
        Path | None, opt.option("--csv", "FILE.csv", "Also write a row for each point and output.")
    ] = None,
    **options: Any,
) -> None:
    """Run a grid of parameter values or a list of scenarios, each to a precision.

    Every combination of the values is run, on common random numbers unless you give --streams.

    \b
      desim sweep mm1 --vary arrival_rate=0.5:0.9:0.1 --output wait --csv waits.csv
      desim sweep bank.py:bank --vary tellers=5,6,7 --until 480
      desim sweep bank.py:bank --scenarios plans.csv --until 480 --subject-to 'wait <= 5'
    """

    def run(**given: Any) -> "desim.Result":
        found, grid, condition = varying.load_candidates(
            model, settings, varied, alternatives, scenarios, where
        )
        result = desim.sweep(found, grid, where=condition, **given)
        results.append(result)
        return result

    results: list[Any] = []
    check_csv(csv)
    try:
        run_study(run, study=study, subject_to=subject_to, **options)
    finally:
        # After the result is printed, so that a failed write does not cost it.
        if csv is not None and results:
            results[0].to_csv(csv)
