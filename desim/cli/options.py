"""The options that subcommands share. Each defaults to None, which leaves it to the library."""

import inspect
import re
from collections.abc import Callable
from decimal import Decimal
from pathlib import Path
from typing import Annotated, Any, NamedTuple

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


def option(name: str, metavar: str | None, text: str, **more: Any) -> Any:
    """Declare an option whose help text states the default itself."""
    return typer.Option(name, metavar=metavar, help=text, show_default=False, **more)


def count(name: str, text: str) -> Any:
    return option(name, "N", text, parser=parse_count)


def argument(metavar: str, text: str) -> Any:
    return typer.Argument(metavar=metavar, help=text, show_default=False)


class Option(NamedTuple):
    """An option that a subcommand passes on. `kind` is its type, or a function that parses it.

    Its flag is the name of the library's argument, with hyphens, unless `flag` says otherwise.
    """

    kind: Any
    metavar: str
    text: str
    flag: str = ""

    def declared(self, name: str) -> Any:
        parser = self.kind if inspect.isfunction(self.kind) else None
        flag = self.flag or f"--{name.replace('_', '-')}"
        return option(flag, self.metavar or None, self.text, parser=parser)

    def parameter(self, name: str) -> inspect.Parameter:
        kind = Any if inspect.isfunction(self.kind) else self.kind | None
        bare = inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None)
        return bare.replace(annotation=Annotated[kind, self.declared(name)])


def switch(text: str, flag: str = "") -> Option:
    return Option(bool, "", text, flag)


Model = Annotated[str, argument("MODEL", "A name from `desim models`, or file.py:function.")]
Set = Annotated[
    list[str] | None, option("--set", "NAME=VALUE", "Set a parameter of the model. Repeatable.")
]

# By the name of the library's argument, in the order in which --help shows them.
SHARED = {
    "outputs": Option(
        list[str],
        "NAME",
        "An output to estimate, such as wait, wait:pooled, wait.below_5, wait.p90 or "
        "lost/arrivals. Repeatable. Default: all.",
        "--output",
    ),
    "output": Option(str, "NAME", "The output to study."),
    "study": Option(str, "STUDY", "replicate (default), or steady-state for long-run values."),
    "streams": Option(str, "KIND", "Random numbers across alternatives: common or independent."),
    "until": Option(float, "TIME", "The simulated time at which a replication ends."),
    "warmup": Option(
        parse_warmup,
        "TIME|auto",
        "The simulated time to cut from the start of each replication. Default: none.",
    ),
    "period": Option(float, "LENGTH", "The length of a cycle that the model does not declare."),
    "by_time": Option(float, "WIDTH", "Also give each output in slots of this length, such as 60."),
    "relative": Option(
        list[str],
        "SHARE",
        "The largest half-width as a share of the estimate: 5% or 0.05. For one output, "
        "wait=5%. Repeatable.",
    ),
    "absolute": Option(
        list[str],
        "WIDTH",
        "The largest half-width in the output's units. For one output, wait=0.5. Repeatable.",
    ),
    "replications": Option(parse_count, "N", "Run exactly this many, in place of a precision."),
    "rule": Option(str, "RULE", "The stopping rule: auto (the default), two-stage or sequential."),
    "runs": Option(
        str, "one|many", "One long run, or many. Default: many with workers or a store."
    ),
    "initial": Option(parse_count, "N", "The replications to run before the first look."),
    "antithetic": switch("Run pairs that mirror each other's random numbers."),
    "control_variates": switch(
        "Remove the noise that the streams' known means explain, to finish sooner."
    ),
    "confidence": Option(parse_share, "SHARE", "The confidence level: 95% or 0.95, the default."),
    "simultaneous": switch(
        "Whether the confidence holds for all the intervals together.",
        "--simultaneous/--no-simultaneous",
    ),
    "seed": Option(int, "N", "The seed. Default: one is drawn and reported."),
    "max_replications": Option(parse_count, "N", "Stop short after this many replications."),
    "max_observations": Option(parse_count, "N", "Stop short after this many observations."),
    "max_seconds": Option(float, "SECONDS", "Stop short after this much real time."),
    "workers": Option(parse_count, "N", "The number of processes to run on."),
    "scheduler": Option(str, "ADDRESS", "Run on the Dask cluster at this address."),
    "store": Option(Path, "FILE", "Keep finished replications in this file, and resume from it."),
    "verify": switch(
        "Repeat one replication, to check that it depends on its seed alone. Default: on.",
        "--verify/--no-verify",
    ),
    "engine": Option(str, "ENGINE", "compiled (default) or simpy. The answer is the same."),
    "progress": switch(
        "Show progress on standard error. Default: on a terminal.", "--progress/--no-progress"
    ),
    "as_json": switch("Print strict JSON in place of text.", "--json"),
    "report": Option(Path, "FILE.html", "Also write a self-contained HTML report."),
    "title": Option(str, "TEXT", "The report's heading."),
}

Report = Annotated[Path | None, SHARED["report"].declared("report")]
Title = Annotated[str | None, SHARED["title"].declared("title")]

PRECISION = ("relative", "absolute", "confidence")
PRESENTATION = ("as_json", "report", "title")
EVERY_STUDY = ("seed", "max_seconds", "period", "engine", "progress", *PRESENTATION)
EXECUTION = ("workers", "scheduler", "store", "verify", *EVERY_STUDY)
ESTIMATION = (*PRECISION, "simultaneous")
REPLICATED = ("until", "warmup", "initial", "max_replications", *EXECUTION)
TO_A_PRECISION = ("replications", *ESTIMATION, *REPLICATED)
VARIANCE_REDUCTION = ("antithetic", "control_variates")

Command = Callable[..., None]


def with_options(*names: str, **own: Option) -> Callable[[Command], Command]:
    """Give a subcommand its `own` options and these shared ones, which reach it in `**options`.

    Typer reads a command's options from its signature, so they are added to that. One that the
    subcommand declares itself, with other help, takes the place of the shared one.
    """

    def add(command: Command) -> Command:
        *declared, _ = inspect.signature(command).parameters.values()
        wanted = set(names) - {*own, *(each.name for each in declared)}
        options = own | {name: each for name, each in SHARED.items() if name in wanted}
        added = [each.parameter(name) for name, each in options.items()]
        command.__signature__ = inspect.Signature([*declared, *added])  # type: ignore[attr-defined]
        return command

    return add
