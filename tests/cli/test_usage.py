"""Typer and Click write the usage messages, and some pairs of their versions crash on them."""

import pytest

from desim.cli.app import SUBCOMMANDS


# `desim models` needs no argument.
@pytest.mark.parametrize("subcommand", [name for name in SUBCOMMANDS if name != "models"])
def test_a_missing_argument(subcommand, shell):
    ended = shell(subcommand)
    assert (ended.status, ended.out) == (2, "")
    assert "Missing argument" in ended.err
    assert "Traceback" not in ended.err


def test_a_missing_option(shell):
    ended = shell("select-best mm1 mmc --indifference 1")
    assert (ended.status, ended.out) == (2, "")
    assert "Missing option '--goal'" in ended.err


@pytest.mark.parametrize("subcommand", SUBCOMMANDS)
def test_an_option_without_its_value(subcommand, shell):
    option = {"analyze": "--column", "fit": "--column", "show": "--study"}.get(subcommand, "--set")
    ended = shell(f"{subcommand} {option}")
    assert (ended.status, ended.out) == (2, "")
    assert f"'{option}' requires an argument" in ended.err


@pytest.mark.parametrize("subcommand", SUBCOMMANDS)
def test_help(subcommand, shell):
    ended = shell(f"{subcommand} --help")
    assert (ended.status, ended.err) == (0, "")
    assert ended.out.startswith(f"Usage: desim {subcommand} ")
