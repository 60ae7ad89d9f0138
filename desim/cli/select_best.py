"""`desim select-best`."""

import sys
from typing import Annotated, Any

import desim
from desim.cli import options as opt
from desim.cli import varying
from desim.cli.running import run_study

_MODELS_HELP = "One or more names from `desim models`, or file.py:function."
_INDIFFERENCE_HELP = "The smallest difference that matters, in the output's units."
_INITIAL_HELP = "The first stage, which gives the variances. Default: 50."
_CONFIDENCE_HELP = "The least chance of choosing the best: 95% or 0.95, the default."
_MOST_ALTERNATIVES = 2_000


@opt.with_options(
    "output",
    "study",
    "streams",
    *opt.REPLICATED,
    initial=opt.Option(opt.parse_count, "N", _INITIAL_HELP),
    confidence=opt.Option(opt.parse_share, "SHARE", _CONFIDENCE_HELP),
)
def command(
    models: Annotated[list[str], opt.argument("MODEL...", _MODELS_HELP)],
    goal: Annotated[str, opt.option("--goal", "min|max", "Whether less or more is better.")],
    indifference: Annotated[float, opt.option("--indifference", "WIDTH", _INDIFFERENCE_HELP)],
    varied: varying.Vary = None,
    alternatives: varying.Alternative = None,
    settings: opt.Set = None,
    **options: Any,
) -> None:
    """Pick the best of several alternatives, dropping the clearly worse early.

    Every combination of a model, an --alternative and the values of --vary takes part. One that
    the model refuses is listed on standard error, and skipped.

    \b
      desim select-best inventory --vary order_up_to=40:100:20 --output total \\
          --goal min --indifference 0.5
      desim select-best inventory --alternative reorder_point=20,order_up_to=80 \\
          --alternative reorder_point=40,order_up_to=60 --output total --goal min --indifference 1
    """

    def run(**given: Any) -> "desim.Result":
        sources = _load_alternatives(models, alternatives, varied, settings, given.get("study"))
        return desim.select_best(sources, **given)

    run_study(run, goal=goal, indifference=indifference, **options)


def _load_alternatives(
    models: list[str],
    alternatives: list[str] | None,
    varied: list[str] | None,
    settings: list[str] | None,
    study: str | None,
) -> dict[str, Any]:
    from desim.reporting.text import printable
    from desim.studies.core.candidates import Candidates
    from desim.studies.core.running.refusals import Refusals, screen

    labels, sources, refused = list[str](), {}, Refusals()
    for name in models:
        own = alternatives or ([] if varied else [""])
        model, given, _ = varying.load_candidates(name, settings, varied, own, None, None)
        candidates = Candidates.checked(model, given, argument="--vary")
        if len(labels) + len(candidates) > _MOST_ALTERNATIVES:
            raise ValueError(f"That makes over {_MOST_ALTERNATIVES:,} alternatives. Vary less.")
        for at, point in enumerate(candidates.points):
            words = [f"{key}={value}" for key, value in point.items()]
            words = [candidates.text(at)] if candidates.names else words
            label = ", ".join([name, *words] if len(models) > 1 else words) or name
            if label in labels:
                raise ValueError(f"The alternative {label} is given twice.")
            with refused.noting(index := len(labels)):
                source = candidates.source(at)
            labels.append(label)
            if index not in refused:
                screen(source, index, refused, is_steady=study in ("steady-state", "steady_state"))
            if index not in refused:
                sources[label] = source
    if refused.first is not None and not sources:
        raise refused.first
    for index, reason in refused.items():
        print(printable(f"Skipped {labels[index]}: {reason}"), file=sys.stderr)
    if len(sources) < 2:
        raise ValueError(
            "There must be at least two alternatives. Name more models, or give --vary or "
            "--alternative."
        )
    return sources
