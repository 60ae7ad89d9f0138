"""`desim sweep`."""

import os
from pathlib import Path
from typing import Annotated, Any

import desim
from desim.cli import options as opt
from desim.cli.loading import find_model
from desim.cli.running import run_study
from desim.cli.varying import parse_values, split_varied, with_settings

_VARY_HELP = "A parameter and its values: 1,2,5 or FIRST:LAST[:STEP]. Repeatable."
_STUDY_HELP = "replicate or steady-state. Default: replicate if the model ends or --until is given."


def command(
    model: opt.Model,
    varied: Annotated[list[str], opt.option("--vary", "NAME=VALUES", _VARY_HELP)],
    study: Annotated[str | None, opt.option("--study", "STUDY", _STUDY_HELP)] = None,
    settings: opt.Set = None,
    outputs: opt.Outputs = None,
    until: opt.Until = None,
    warmup: opt.Warmup = None,
    relative: opt.Relative = None,
    absolute: opt.Absolute = None,
    replications: opt.Replications = None,
    rule: opt.Rule = None,
    initial: opt.Initial = None,
    antithetic: opt.Antithetic = None,
    streams: opt.Streams = None,
    confidence: opt.Confidence = None,
    simultaneous: opt.Simultaneous = None,
    seed: opt.Seed = None,
    max_replications: opt.MaxReplications = None,
    max_observations: opt.MaxObservations = None,
    max_seconds: opt.MaxSeconds = None,
    workers: opt.Workers = None,
    scheduler: opt.Scheduler = None,
    store: opt.Store = None,
    engine: opt.Engine = None,
    progress: opt.Progress = None,
    as_json: opt.Json = False,
    csv: Annotated[
        Path | None, opt.option("--csv", "FILE.csv", "Also write a row for each point and output.")
    ] = None,
    report: opt.Report = None,
) -> None:
    """Run a grid of parameter values, each to a precision.

    Every combination of the values is run, on common random numbers unless you give --streams.

    \b
      desim sweep mm1 --vary arrival_rate=0.5:0.9:0.1 --output wait --csv waits.csv
      desim sweep bank.py:bank --vary tellers=5,6,7 --until 480
    """

    def run(**options: Any) -> "desim.Result":
        found, texts = find_model(model), split_varied(varied)
        grid = {name: parse_values(found, name, text) for name, text in texts.items()}
        result = desim.sweep(with_settings(found, settings, grid), grid, **options)
        results.append(result)
        return result

    results: list[Any] = []
    if csv is not None:
        _check_csv(csv.expanduser())
    try:
        run_study(
            run,
            study=study,
            outputs=outputs,
            until=until,
            warmup=warmup,
            relative=relative,
            absolute=absolute,
            replications=replications,
            rule=rule,
            initial=initial,
            antithetic=antithetic,
            streams=streams,
            confidence=confidence,
            simultaneous=simultaneous,
            seed=seed,
            max_replications=max_replications,
            max_observations=max_observations,
            max_seconds=max_seconds,
            workers=workers,
            scheduler=scheduler,
            store=store,
            engine=engine,
            progress=progress,
            as_json=as_json,
            report=report,
        )
    finally:
        # After the result is printed, so that a failed write does not cost it.
        if csv is not None and results:
            results[0].to_csv(csv)


def _check_csv(path: Path) -> None:
    """Refuse a file that could not be written, before the work that it is to hold."""
    if path.is_dir():
        raise ValueError(f"{path} is a folder. Name the file, as in {path / 'sweep.csv'}.")
    if not path.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {path}: there is no folder {path.parent}.")
    if path.is_file() and path.stat().st_size and path.suffix.lower() != ".csv":
        raise ValueError(f"The table would overwrite {path}. Give a name that ends in .csv.")
    if not os.access(path if path.exists() else path.parent, os.W_OK):
        raise PermissionError(f"Cannot write {path}: permission denied.")
