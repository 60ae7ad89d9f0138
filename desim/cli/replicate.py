"""`desim replicate`."""

import desim
from desim.cli import options as opt
from desim.cli.loading import load_source
from desim.cli.running import run_study


def command(
    model: opt.Model,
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
    confidence: opt.Confidence = None,
    simultaneous: opt.Simultaneous = None,
    seed: opt.Seed = None,
    max_replications: opt.MaxReplications = None,
    max_seconds: opt.MaxSeconds = None,
    workers: opt.Workers = None,
    scheduler: opt.Scheduler = None,
    store: opt.Store = None,
    engine: opt.Engine = None,
    progress: opt.Progress = None,
    as_json: opt.Json = False,
    report: opt.Report = None,
) -> None:
    """Repeat a run that ends, such as a day, to a precision.

    Replications are added until every output is precise enough: within 5% unless you give
    --relative, --absolute or --replications.

    \b
      desim replicate bank.py:bank --until 480 --set tellers=6 --relative 2%
    """
    run_study(
        lambda **options: desim.replicate(load_source(model, settings), **options),
        outputs=outputs,
        until=until,
        warmup=warmup,
        relative=relative,
        absolute=absolute,
        replications=replications,
        rule=rule,
        initial=initial,
        antithetic=antithetic,
        confidence=confidence,
        simultaneous=simultaneous,
        seed=seed,
        max_replications=max_replications,
        max_seconds=max_seconds,
        workers=workers,
        scheduler=scheduler,
        store=store,
        engine=engine,
        progress=progress,
        as_json=as_json,
        report=report,
    )
