"""`desim optimize`."""

import re
from typing import Annotated, Any

import desim
from desim.cli import options as opt
from desim.cli import varying
from desim.cli.formulas import formula
from desim.cli.running import run_study

_MINIMIZE_HELP = "A cost in the parameters, such as '1.4*night + day', or an output's name."
_MAXIMIZE_HELP = "The same, where more is better."
_TOLERANCE_HELP = (
    "How near to a limit is too near to matter, in the output's units. For one output, wait=0.5. "
    "Repeatable."
)
_INDIFFERENCE_HELP = "The smallest difference that matters in an output that is optimized."
_OUTPUT_HELP = "A further output to estimate for the choice. Repeatable."
_INITIAL_HELP = "The replications of a candidate before it is first judged. Default: 50."
_CONFIDENCE_HELP = "The least chance that the choice is right: 95% or 0.95, the default."


@opt.with_options(
    "study",
    "streams",
    *opt.REPLICATED,
    outputs=opt.Option(list[str], "NAME", _OUTPUT_HELP, "--output"),
    initial=opt.Option(opt.parse_count, "N", _INITIAL_HELP),
    confidence=opt.Option(opt.parse_share, "SHARE", _CONFIDENCE_HELP),
)
def command(
    model: opt.Model,
    varied: varying.Vary = None,
    alternatives: varying.Alternative = None,
    scenarios: varying.ScenariosFile = None,
    where: varying.Where = None,
    minimize: Annotated[str | None, opt.option("--minimize", "COST", _MINIMIZE_HELP)] = None,
    maximize: Annotated[str | None, opt.option("--maximize", "VALUE", _MAXIMIZE_HELP)] = None,
    subject_to: varying.SubjectTo = None,
    tolerance: Annotated[
        list[str] | None, opt.option("--tolerance", "WIDTH", _TOLERANCE_HELP)
    ] = None,
    indifference: Annotated[
        float | None, opt.option("--indifference", "WIDTH", _INDIFFERENCE_HELP)
    ] = None,
    settings: opt.Set = None,
    **options: Any,
) -> None:
    """Find the cheapest or best design that meets limits.

    \b
      desim optimize mmc --set arrival_rate=10 --vary servers=8:20 --minimize servers \\
          --subject-to "wait.below_0.25 >= 90%" --tolerance 1% --study steady-state
      desim optimize inventory --vary reorder_point=10:40:5 --vary order_up_to=40:90:5 \\
          --minimize total --indifference 0.5
    """

    def run(**given: Any) -> "desim.Result":
        found, candidates, condition = varying.load_candidates(
            model, settings, varied, alternatives, scenarios, where
        )
        for name, text in (("minimize", minimize), ("maximize", maximize)):
            if text is not None:
                given[name] = text if indifference is not None else _goal(found, text, f"--{name}")
        widths = opt.parse_limit("--tolerance", tolerance, is_share=True)
        return desim.optimize(found, candidates, where=condition, tolerance=widths, **given)

    run_study(run, subject_to=subject_to, indifference=indifference, **options)


def _goal(model: Any, text: str, flag: str) -> Any:
    """The name of an output or a parameter, or a formula in the parameters."""
    from desim.studies.core.parameters import Parameters

    matching = Parameters(model).matching
    if not any(map(matching, re.findall(r"[^\W\d][\w.]*", text))):
        return text
    found = formula(text, flag)
    return found.text if found.names == (found.text,) else found
