"""`desim show`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from desim.cli import options as opt
from desim.cli.running import print_json

if TYPE_CHECKING:
    import pandas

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
) -> None:
    """List the studies in a store, or give their replications.

    \b
      desim show bank.db
      desim show bank.db --study 1 --csv > bank.csv
    """
    from desim.execution.store import Store, chosen_study, list_studies

    if as_csv and as_json:
        raise ValueError("Give --csv or --json, not both.")
    reader = Store(store)
    if as_csv:
        print(reader.to_csv(study=study), end="")
        return
    studies = list_studies(reader)
    values = None
    if study is not None:
        chosen_study(study, [each["study"] for each in studies])
        studies = [each for each in studies if each["study"] == study]
        values = reader.replications(study)
    if as_json:
        if values is not None:
            columns = values.astype(object).where(values.notna(), None).to_dict("list")
            studies[0] |= {"indices": values.index.tolist(), "values": columns}
        print_json({"studies": studies})
    elif not studies:
        print("The store holds no finished replication yet.")
    else:
        _print_studies(studies)
        if values is not None:
            _print_values(values)


def _print_studies(studies: list[dict[str, Any]]) -> None:
    from desim.reporting.document import Table
    from desim.reporting.text import printable, render_table

    columns = "study", "model", "seed", "replications", "started"
    rows = [[str(each[column]) for column in columns] for each in studies]
    heading, rule, *lines = render_table(Table(columns, rows)).split("\n")
    print(heading, rule, sep="\n")
    for each, line in zip(studies, lines, strict=True):
        given = [*each["parameters"].items(), *each["settings"].items()]
        details = {"with": [f"{name}={value}" for name, value in given], "outputs": each["outputs"]}
        print(line)
        for label, items in details.items():
            if items:
                print(printable(f"       {label} {', '.join(items)}"))


def _print_values(values: "pandas.DataFrame") -> None:
    from desim.reporting.document import Table
    from desim.reporting.text import render_table

    def cells(part: "pandas.DataFrame") -> list[list[str]]:
        return [
            [str(index), *("n/a" if each != each else f"{each:.6g}" for each in row)]
            for index, *row in part.itertuples(name=None)
        ]

    columns = ["replication", *values.columns]
    hidden = len(values) - 2 * _ROWS_AT_EACH_END
    if hidden > 0:
        gap = ["...", *[""] * len(values.columns)]
        rows = [*cells(values.head(_ROWS_AT_EACH_END)), gap, *cells(values.tail(_ROWS_AT_EACH_END))]
    else:
        rows = cells(values)
    print(f"\n{render_table(Table(columns, rows))}")
    if hidden > 0:
        print(f"\n{hidden:,} replications are not shown. Add --csv for all of them.")
