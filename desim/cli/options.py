"""The options that subcommands share. Each defaults to None, which leaves it to the library."""

import inspect
import re
from collections.abc import Callable
from decimal import Decimal
from pathlib import Path
from typing import Annotated, Any

import typer


def parse_share(text: str) -> float:
    """Read 5% or 0.05."""
    digits = str(text).strip()
    try:
        # In decimal, so that 99.9% is the very float that 0.999 is.
        return float(Decimal(digits[:-1]) / 100 if digits.endswith("%") else digits)
    except (ValueError, ArithmeticError):
        raise typer.BadParameter(f"{text!r} is not a share such as 5% or 0.05.") from None


def parse_limit(flag: str, texts: list[str] | None, *, is_share: bool) -> Any:
    """Read one half-width for all outputs, or NAME=VALUE for each. The last of a kind counts."""
    limits: dict[str, float] = {}
    for text in texts or ():
        for name, _, value in (each.rpartition("=") for each in re.split(r",(?=[^,]*=)", text)):
            if "%" in value and not is_share:
                raise ValueError(
                    f"{flag} is in the output's units, got {value}. For a share, use --relative; "
                    "in compare, add --measure relative for a share of the reference."
                )
            try:
                limits[name.strip()] = parse_share(value)
            except typer.BadParameter:
                form = "a share such as 5% or 0.05" if is_share else "a number"
                raise ValueError(f"{flag} must be {form}, got {value!r}.") from None
    if "" in limits and len(limits) > 1:
        raise ValueError(
            f"{flag} takes one value for all outputs, or NAME=VALUE for each, not both."
        )
    return limits.get("", limits or None)


def with_limits(options: dict[str, Any]) -> dict[str, Any]:
    """The options, with --relative and --absolute as the library takes them."""
    is_share = {"relative": True, "absolute": options.get("measure") == "relative"}
    return options | {
        name: parse_limit(f"--{name}", options[name], is_share=is_share[name])
        for name in is_share
        if name in options
    }


def parse_count(text: str) -> int:
    """Read 1000000, 1_000_000 or 1e6."""
    try:
        count = float(text)
    except ValueError:
        count = 0.5
    if not count.is_integer():
        raise typer.BadParameter(f"{text!r} is not a whole number such as 1000 or 1e6.")
    return int(count)


def parse_warmup(text: str) -> float | str:
    try:
        return text if text == "auto" else float(text)
    except ValueError:
        raise typer.BadParameter(f"{text!r} is neither a simulated time nor 'auto'.") from None


def option(name: str, metavar: str, text: str, **more: Any) -> Any:
    """Declare an option whose help text states the default itself."""
    return typer.Option(name, metavar=metavar, help=text, show_default=False, **more)


def count(name: str, text: str) -> Any:
    return option(name, "N", text, parser=parse_count)


def share(name: str, text: str) -> Any:
    return option(name, "SHARE", text, parser=parse_share)


Model = Annotated[
    str,
    typer.Argument(
        metavar="MODEL", help="A name from `desim models`, or file.py:function.", show_default=False
    ),
]
Set = Annotated[
    list[str] | None, option("--set", "NAME=VALUE", "Set a parameter of the model. Repeatable.")
]
Json = Annotated[bool, typer.Option("--json", help="Print strict JSON in place of text.")]
Report = Annotated[
    Path | None, option("--report", "FILE.html", "Also write a self-contained HTML report.")
]
Title = Annotated[str | None, option("--title", "TEXT", "The report's heading.")]

# By the name of the library's argument, in the order in which --help shows them.
SHARED: dict[str, Any] = {
    "outputs": Annotated[
        list[str] | None,
        option(
            "--output",
            "NAME",
            "An output to estimate, such as wait, wait:pooled, wait.below_5, wait.p90 or "
            "lost/arrivals. Repeatable. Default: all.",
        ),
    ],
    "output": Annotated[str | None, option("--output", "NAME", "The output to study.")],
    "study": Annotated[
        str | None,
        option("--study", "STUDY", "replicate (default), or steady-state for long-run values."),
    ],
    "streams": Annotated[
        str | None,
        option("--streams", "KIND", "Random numbers across alternatives: common or independent."),
    ],
    "until": Annotated[
        float | None, option("--until", "TIME", "The simulated time at which a replication ends.")
    ],
    "warmup": Annotated[
        Any,
        option(
            "--warmup",
            "TIME|auto",
            "The simulated time to cut from the start of each replication. Default: none.",
            parser=parse_warmup,
        ),
    ],
    "period": Annotated[
        float | None,
        option("--period", "LENGTH", "The length of a cycle that the model does not declare."),
    ],
    "by_time": Annotated[
        float | None,
        option("--by-time", "WIDTH", "Also give each output in slots of this length, such as 60."),
    ],
    "relative": Annotated[
        list[str] | None,
        option(
            "--relative",
            "SHARE",
            "The largest half-width as a share of the estimate: 5% or 0.05. For one output, "
            "wait=5%. Repeatable.",
        ),
    ],
    "absolute": Annotated[
        list[str] | None,
        option(
            "--absolute",
            "WIDTH",
            "The largest half-width in the output's units. For one output, wait=0.5. Repeatable.",
        ),
    ],
    "replications": Annotated[
        int | None, count("--replications", "Run exactly this many, in place of a precision.")
    ],
    "rule": Annotated[
        str | None,
        option("--rule", "RULE", "The stopping rule: auto (the default), two-stage or sequential."),
    ],
    "runs": Annotated[
        str | None,
        option(
            "--runs", "one|many", "One long run, or many. Default: many with workers or a store."
        ),
    ],
    "initial": Annotated[
        int | None, count("--initial", "The replications to run before the first look.")
    ],
    "antithetic": Annotated[
        bool | None,
        typer.Option(
            "--antithetic",
            help="Run pairs that mirror each other's random numbers.",
            show_default=False,
        ),
    ],
    "control_variates": Annotated[
        bool | None,
        typer.Option(
            "--control-variates",
            help="Remove the noise that the streams' known means explain, to finish sooner.",
            show_default=False,
        ),
    ],
    "confidence": Annotated[
        float | None, share("--confidence", "The confidence level: 95% or 0.95, the default.")
    ],
    "simultaneous": Annotated[
        bool | None,
        typer.Option(
            "--simultaneous/--no-simultaneous",
            help="Whether the confidence holds for all the intervals together.",
            show_default=False,
        ),
    ],
    "seed": Annotated[
        int | None, option("--seed", "N", "The seed. Default: one is drawn and reported.")
    ],
    "max_replications": Annotated[
        int | None, count("--max-replications", "Stop short after this many replications.")
    ],
    "max_observations": Annotated[
        int | None, count("--max-observations", "Stop short after this many observations.")
    ],
    "max_seconds": Annotated[
        float | None, option("--max-seconds", "SECONDS", "Stop short after this much real time.")
    ],
    "workers": Annotated[int | None, count("--workers", "The number of processes to run on.")],
    "scheduler": Annotated[
        str | None, option("--scheduler", "ADDRESS", "Run on the Dask cluster at this address.")
    ],
    "store": Annotated[
        Path | None,
        option("--store", "FILE", "Keep finished replications in this file, and resume from it."),
    ],
    "verify": Annotated[
        bool | None,
        typer.Option(
            "--verify/--no-verify",
            help="Repeat one replication, to check that it depends on its seed alone. Default: on.",
            show_default=False,
        ),
    ],
    "engine": Annotated[
        str | None,
        option("--engine", "ENGINE", "compiled (default) or simpy. The answer is the same."),
    ],
    "progress": Annotated[
        bool | None,
        typer.Option(
            "--progress/--no-progress",
            help="Show progress on standard error. Default: on a terminal.",
            show_default=False,
        ),
    ],
    "as_json": Json,
    "report": Report,
    "title": Title,
}

PRECISION = ("relative", "absolute", "confidence")
PRESENTATION = ("as_json", "report", "title")
EVERY_STUDY = ("seed", "max_seconds", "period", "engine", "progress", *PRESENTATION)
WORKERS = ("workers", "scheduler")
REPLICATIONS = ("until", "warmup", "initial", "max_replications", *WORKERS, "store", "verify")
ESTIMATION = (*PRECISION, "simultaneous")

Command = Callable[..., None]


def with_options(*names: str) -> Callable[[Command], Command]:
    """Give a subcommand these shared options, which reach it in `**options`.

    Typer reads a command's options from its signature, so they are added to that. One that the
    subcommand declares itself, with other help, is left as it is.
    """

    def add(command: Command) -> Command:
        *own, _ = inspect.signature(command).parameters.values()
        wanted = set(names) - {each.name for each in own}
        shared = [
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=kind)
            for name, kind in SHARED.items()
            if name in wanted
        ]
        command.__signature__ = inspect.Signature([*own, *shared])  # type: ignore[attr-defined]
        return command

    return add
