"""Finding out whether the compiled core can be used, and saying why not."""

import functools
from importlib import import_module
from importlib.util import find_spec

from desim.modeling.compiled.digest import FAILURE_NOTE, FOLDER, source_digest

_CORE = "desim.modeling.compiled.core"


@functools.cache
def why_missing() -> str:
    """A sentence for the user, or "" if the core is there."""
    cause, remedy = _cause(), "Install desim again"
    if not cause:
        return ""
    if (note := FOLDER / FAILURE_NOTE).exists():
        cause = f"could not be built when desim was installed ({note.read_text('utf-8')})"
        remedy = "Install a C compiler and Python's headers, and then desim again"
    return (
        f"SimPy models run in Python, up to ten times slower, because the compiled core {cause}. "
        f"The answers are the same. {remedy}, with pip's --force-reinstall --no-cache-dir."
    )


def _cause() -> str:
    if find_spec(_CORE) is None:
        return f"has not been built in {FOLDER}"
    try:
        core = import_module(_CORE)
    except Exception as error:
        return f"does not load ({type(error).__name__}: {error})"
    # A program that is frozen into one file may have left the source behind.
    is_stale = (FOLDER / "core.pyx").exists() and source_digest() != core.SOURCE_DIGEST
    return "is older than its source" * is_stale
