"""`desim response-surface`."""

from typing import Annotated, Any

import desim
from desim.cli import options as opt
from desim.cli.loading import find_model
from desim.cli.running import run_study
from desim.cli.settings import parse_value
from desim.cli.varying import parse_range, split_varied, with_settings

_VARY_HELP = "A factor and its range. Give 2 to 8."
_ALPHA_HELP = "The axial distance: orthogonal (the default), rotatable, face-centered or a number."
_CENTER_HELP = "How many times the centre counts in each repeat. Default: 1."
_INTEGER_HELP = "A factor that takes whole numbers. Repeatable. Default: those annotated as int."


@opt.with_options(
    "output",
    "study",
    "streams",
    *opt.TO_A_PRECISION,
    center_points=opt.Option(opt.parse_count, "N", _CENTER_HELP),
    integers=opt.Option(list[str], "NAME", _INTEGER_HELP, "--integer"),
)
def command(
    model: opt.Model,
    varied: Annotated[list[str], opt.option("--vary", "NAME=LOW:HIGH", _VARY_HELP)],
    settings: opt.Set = None,
    alpha: Annotated[str | None, opt.option("--alpha", "KIND", _ALPHA_HELP)] = None,
    **options: Any,
) -> None:
    """Fit a quadratic over several parameters, and find its optimum.

    A central composite design is repeated until every coefficient is precise enough: within 5%
    of the largest effect unless you give --relative, --absolute or --replications.

    \b
      desim response-surface inventory --output total \\
          --vary reorder_point=10:40 --vary order_up_to=50:90
    """

    def run(**given: Any) -> "desim.Result":
        factors = {name: parse_range(name, text) for name, text in split_varied(varied).items()}
        source = with_settings(find_model(model), settings, factors)
        return desim.response_surface(source, factors, **given)

    run_study(run, alpha=None if alpha is None else parse_value(alpha), **options)
