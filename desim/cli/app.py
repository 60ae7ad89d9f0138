"""The `desim` command."""

import io
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import Annotated

import typer

import desim
from desim.cli.running import ARGUMENTS
from desim.cli.statuses import with_exit_status

# Each lives in desim/cli/<name>.py as a function called `command`. `desim --help` imports them
# all, so they import the library inside that function.
SUBCOMMANDS = (
    "replicate",
    "steady-state",
    "trace",
    "compare",
    "select-best",
    "optimize",
    "coverage",
    "analyze",
    "fit",
    "show",
    "sweep",
    "response-surface",
    "models",
)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command line, and return its exit status."""
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    ARGUMENTS.set(arguments)
    # A stream that cannot encode ± or an output's name must not cost the result.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    named = [name for name in SUBCOMMANDS if [name] == arguments[:1]]
    try:
        build_app(named or SUBCOMMANDS)(args=arguments, prog_name="desim")
    except SystemExit as end:
        return int(end.code or 0)
    return 0


def build_app(subcommands: Sequence[str] = SUBCOMMANDS) -> typer.Typer:
    app = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    app.callback()(_top_level)
    for name in subcommands:
        module = import_module(f"desim.cli.{name.replace('-', '_')}")
        app.command(name)(with_exit_status(module.command))
    return app


def _print_version(wanted: bool) -> None:
    if wanted:
        from desim.modeling.compiled.loading import why_missing

        print(f"desim {desim.__version__}")
        if reason := why_missing():
            print(reason)
        raise typer.Exit


def _top_level(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Run a simulation until its answer is as precise as you ask.

    \b
      desim steady-state mm1 --output wait --relative 5%
      desim replicate bank.py:bank --until 480 --report bank.html

    Exit status: 0 done, 1 the model failed, 2 bad input, 3 stopped short.
    """
