"""Running a replication again, to check that it depends on its seed alone.

See docs/methods/checks.md.
"""

import math
from collections.abc import Collection

from desim._errors import warn
from desim._outputs import parts_named
from desim.sources.base import Plan, Row, Source
from desim.sources.details import MARK
from desim.sources.functions import is_plain
from desim.sources.replicating import prepare
from desim.sources.turns import alone

# Processors and maths libraries differ in the last bits, and sums of many terms in a few more.
_RELATIVE_TOLERANCE, _NEAR_ZERO = 1e-9, 1e-14


class Verifier:
    """`names` are those that the study estimates, or None for all."""

    def __init__(self, names: Collection[str] | None) -> None:
        self._names = {*(names or ()), *(x.of for name in names or () for x in parts_named(name))}
        self.has_failed = False

    def run(self, source: Source, plan: Plan, index: int, what: str) -> Row | None:
        """The row, or None if the model cannot run here, as one that needs a cluster cannot."""
        if self.has_failed:
            return None
        try:
            with alone():
                return prepare(source, plan)(index)
        except Exception as error:
            self.has_failed = True
            cause = str(error).partition("\n")[0]
            warn(
                f"{what} could not be checked, because the model does not run in this process. If "
                f"that is expected, give verify=False (--no-verify). {cause}",
                UserWarning,
            )
            return None

    def difference(self, first: Row, second: Row | None, places: tuple[str, str]) -> str:
        """A clause on the first output that differs, or "" if none does."""
        if second is None:
            return ""
        names = [name for name in {**first, **second} if not name.startswith(MARK)]
        for name in [each for each in names if each in self._names] or names:
            a, b = (each.get(name, math.nan) for each in (first, second))
            is_close = math.isclose(a, b, rel_tol=_RELATIVE_TOLERANCE, abs_tol=_NEAR_ZERO)
            if not (is_close or (math.isnan(a) and math.isnan(b))):
                digits = next(n for n in range(4, 18) if f"{a:.{n}g}" != f"{b:.{n}g}")
                return f"{name!r} was {a:.{digits}g} {places[0]} and {b:.{digits}g} {places[1]}"
        return ""

    def on_repeating(self, source: Source, plan: Plan, index: int, first: Row) -> str:
        """The warning for a replication of this process that does not repeat, if it does not."""
        try:
            with alone():
                second = prepare(source, plan)(index)
        except Exception:
            found = "it then failed"
        else:
            found = self.difference(first, second, ("at first", "the second time"))
        own = "random.Random(seed)" if is_plain(source) else "env.stream"
        return found and (
            f"Replication {index} of {source.name} was run again with the same seed, and {found}. "
            "So the result cannot be repeated, and it is wrong if one replication affects the "
            "next. Look for state that outlives a replication: totals on a class, a global, or a "
            "list among the parameters that the model uses up. Or look for a generator with no "
            f"seed, and use {own}. If an output is meant to vary, as a run time does, name the "
            "others, or give verify=False (--no-verify)."
        )
