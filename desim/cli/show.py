"""`desim show`."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from desim.cli import options as opt
from desim.cli.running import check_report, print_json, write_report

if TYPE_CHECKING:
    import pandas

    from desim.reporting.document import Document, Table

_ROWS_AT_EACH_END = 10


def command(
    store: Annotated[
        Path, typer.Argument(metavar="STORE", help="A file that --store wrote.", show_default=False)
    ],
    study: Annotated[
        int | None, opt.count("--study", "Show this study alone, with its replications.")
    ] = None,
    as_csv: Annotated[
        bool, typer.Option("--csv", help="Print every replication's values as CSV.")
    ] = False,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print JSON; with --study, its values too.")
    ] = False,
    report: opt.Report = None,
    title: opt.Title = None,
) -> None:
    """List the studies in a store, or give their replications.

    \b
      desim show bank.db
      desim show bank.db --study 1 --csv > bank.csv
    """
    from desim.execution.store.reader import Store, chosen_study, list_studies
    from desim.reporting.text import render_text

    if as_csv and as_json:
        raise ValueError("Give --csv or --json, not both.")
    check_report(report, title)
    reader = Store(store)
    studies, values = list_studies(reader), None
    if study is not None:
        chosen_study(study, [each["study"] for each in studies])
        studies = [each for each in studies if each["study"] == study]
        values = reader.replications(study)
    document = _document(store, studies, values)
    if as_csv:
        print(reader.to_csv(study=study), end="")
    elif as_json:
        if values is not None:
            columns = values.astype(object).where(values.notna(), None).to_dict("list")
            studies[0] |= {"indices": values.index.tolist(), "values": columns}
        print_json({"studies": studies})
    else:
        print(render_text(document))
    write_report(document, report, title=title)


def _document(
    store: Path, studies: list[dict[str, Any]], values: "pandas.DataFrame | None"
) -> "Document":
    from desim.reporting.document import Document, Table

    title = f"Studies in {store.name}"
    if not studies:
        return Document(title, "The store holds no finished replication yet.")
    rows = [
        (str(s["study"]), s["model"], str(s["seed"]), f"{s['replications']:,}", s["started"])
        for s in studies
    ]
    tables = [Table(("study", "model", "seed", "replications", "started"), rows)]
    story = [_description(each) for each in studies]
    total = sum(each["replications"] for each in studies)
    if values is not None:
        tables.append(_first_and_last(values))
        if len(values) > 2 * _ROWS_AT_EACH_END:
            story.append("Add --csv for every replication.")
    return Document(title, f"Finished replications: {total:,}.", tables, story)


def _description(study: dict[str, Any]) -> str:
    given = [*study["parameters"].items(), *study["settings"].items()]
    call = ", ".join(f"{name}={value}" for name, value in given) or "no parameters"
    return f"Study {study['study']}: {call}. Outputs: {', '.join(study['outputs'])}."


def _first_and_last(values: "pandas.DataFrame") -> "Table":
    from desim.reporting.document import Table

    def cells(part: "pandas.DataFrame") -> list[list[str]]:
        return [
            [str(index), *("n/a" if math.isnan(each) else f"{each:.6g}" for each in row)]
            for index, *row in part.itertuples(name=None)
        ]

    columns = ["replication", *values.columns]
    if len(values) <= 2 * _ROWS_AT_EACH_END:
        return Table(columns, cells(values))
    first, last = values.head(_ROWS_AT_EACH_END), values.tail(_ROWS_AT_EACH_END)
    return Table(columns, [*cells(first), ["...", *[""] * len(values.columns)], *cells(last)])
