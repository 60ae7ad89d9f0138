"""`desim trace`."""

import sys
import warnings
from contextlib import nullcontext
from pathlib import Path
from typing import Annotated, Any

import typer

import desim
from desim.cli import options as opt
from desim.cli.loading import load_source
from desim.cli.running import (
    check_csv,
    check_report,
    print_json,
    printing_to_stderr,
    write_report,
)
from desim.cli.statuses import MODEL_FAILED, reader_may_leave

_REPLICATION_HELP = "The number of the replication, counted from 0. Default: 0."


@opt.with_options("until", "antithetic", "seed", *opt.PRESENTATION)
def command(
    model: opt.Model,
    settings: opt.Set = None,
    replication: Annotated[int | None, opt.count("--replication", _REPLICATION_HELP)] = None,
    csv: Annotated[Path | None, opt.option("--csv", "FILE.csv", "Also write every row.")] = None,
    **options: Any,
) -> None:
    """Show what happened in one replication, event by event.

    With a study's --seed and --until, it is the very replication that the study ran. The first
    and last rows are printed. --csv and --json have up to the last 1,000,000, and --report has
    a timeline of each resource.

    \b
      desim trace bank.py:bank --until 480 --seed 1 --replication 7 --report day.html
    """
    from desim._estimate import plain_data
    from desim.execution.store.csv_export import csv_text
    from desim.reporting.text import render_text

    as_json, report, title = map(options.pop, opt.PRESENTATION)
    options["replication"] = replication
    given = {name: value for name, value in options.items() if value is not None}
    check_report(report, title)
    check_csv(csv)
    with printing_to_stderr() if as_json else nullcontext(), warnings.catch_warnings():
        # The trace carries its own.
        warnings.filterwarnings("ignore", category=UserWarning, module="typer|click")
        events = desim.trace(load_source(model, settings), **given)
    document, seed = events._document, events.attrs["seed"]
    with reader_may_leave():
        if as_json:
            rows = events.to_dict("records")
            print_json(plain_data({"seed": seed, "warnings": document.warnings, "rows": rows}))
        else:
            print(render_text(document))
    if csv is not None:
        csv.expanduser().write_text(csv_text(events), encoding="utf-8", newline="")
        print(f"Wrote {len(events):,} rows to {csv}", file=sys.stderr)
    write_report(document, report, seed, title)
    if (events["action"] == "failed").any():
        raise typer.Exit(MODEL_FAILED)
