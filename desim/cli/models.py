"""`desim models`."""

from typing import Annotated, Any

from desim.cli import options as opt
from desim.cli.loading import canned_names
from desim.cli.running import check_report, print_json, printing_to_stderr, write_report

_MODEL_HELP = "A canned model, or file.py:function. Default: all the canned ones."


@opt.with_options(*opt.PRESENTATION)
def command(
    model: Annotated[str | None, opt.argument("MODEL", _MODEL_HELP)] = None,
    settings: opt.Set = None,
    **options: Any,
) -> None:
    """List the canned models, or describe one model.

    Shows parameters and outputs, and for one model the long-run values that theory gives.

    \b
      desim models mmc --set servers=3
    """
    from desim.cli.catalogue import Entry, catalogue_document, catalogue_text

    as_json, report, title = map(options.pop, opt.PRESENTATION)
    check_report(report, title)
    if model is None and settings:
        raise ValueError("--set needs a model, as in desim models mm1 --set arrival_rate=0.8.")
    with printing_to_stderr():
        entries = [Entry.of(name, settings) for name in ([model] if model else canned_names())]
    if as_json:
        described = {entry.name: entry.to_dict() for entry in entries}
        print_json(entries[0].to_dict() if model else {"models": described})
    else:
        print(entries[0] if model else catalogue_text(entries))
    document = entries[0].document() if model else catalogue_document(entries)
    write_report(document, report, title=title)
