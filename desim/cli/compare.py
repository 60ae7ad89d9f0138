"""`desim compare`."""

from typing import Annotated, Any

import desim
from desim.cli import options as opt
from desim.cli.loading import load_source
from desim.cli.running import run_study
from desim.cli.settings import parse_value, split_alternative, split_setting

_SIDE_HELP = "A model, or a known value: 9, or wait=9,queue=8.1."
_MEASURE_HELP = "difference (reference - alternative, the default), or relative to the reference."
_ABSOLUTE_HELP = "The largest half-width in the output's units, or such as 2% if relative."
_RELATIVE_HELP = "The largest half-width as a share of the difference itself: 5% or 0.05."


def _own_settings(side: str) -> Any:
    text = f"Parameters of the {side} only, joined by commas. Repeatable."
    return opt.option(f"--{side}", "NAME=VALUE,...", text)


@opt.with_options(
    "outputs",
    "study",
    "streams",
    "rule",
    *opt.TO_A_PRECISION,
    measure=opt.Option(str, "MEASURE", _MEASURE_HELP),
    relative=opt.Option(list[str], "SHARE", _RELATIVE_HELP),
    absolute=opt.Option(list[str], "WIDTH", _ABSOLUTE_HELP),
    effective_count=opt.Option(float, "K", "How many intervals share the risk. Default: all."),
)
def command(
    reference: Annotated[str, opt.argument("REFERENCE", _SIDE_HELP)],
    alternative: Annotated[
        str | None, opt.argument("ALTERNATIVE", "Likewise. Default: the reference's model.")
    ] = None,
    settings: Annotated[
        list[str] | None, opt.option("--set", "NAME=VALUE", "Set a parameter of both. Repeatable.")
    ] = None,
    reference_settings: Annotated[list[str] | None, _own_settings("reference")] = None,
    alternative_settings: Annotated[list[str] | None, _own_settings("alternative")] = None,
    **options: Any,
) -> None:
    """Measure how two alternatives differ, to a precision.

    Both get the same random numbers unless you give --streams, and the intervals hold all
    together. If the two may be alike, say with --absolute how small a difference matters.

    \b
      desim compare inventory --alternative order_up_to=40 --output total --absolute 0.5
      desim compare erer1 mm1 --set customers=500 --measure relative --absolute 10%
      desim compare mm1 9 --output wait --until 20000 --warmup auto --absolute 0.5
    """
    if alternative is None and not (reference_settings or alternative_settings):
        raise ValueError(
            f"Say what to compare {reference} with: a second model, a known value, or a changed "
            "parameter such as --alternative servers=3."
        )
    run_study(
        lambda **given: desim.compare(
            _load_side("reference", reference, settings, reference_settings),
            _load_side("alternative", alternative or reference, settings, alternative_settings),
            **given,
        ),
        **options,
    )


def _load_side(side: str, text: str, shared: list[str] | None, own: list[str] | None) -> Any:
    known = parse_value(text)
    if "=" in text and ".py" not in text:
        pairs = [split_setting(each, f"The {side}") for each in text.split(",")]
        known = {name: parse_value(value) for name, value in pairs}
    if not isinstance(known, int | float | dict):
        settings = [x for each in own or () for x in split_alternative(each, f"--{side}")]
        return load_source(text, [*(shared or ()), *settings])
    if own:
        raise ValueError(f"The {side} is a known value, so --{side} {own[0]} cannot apply.")
    return known
