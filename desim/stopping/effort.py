"""Noticing when a few outputs cost far more than all the others."""

from collections.abc import Collection, Mapping

from desim._notices import Text, notice
from desim._precision import Precision
from desim.estimators.assessment import round_count

LEAST_FACTOR = 5
COSTLY_OUTPUTS = (
    "{costly} this study about {factor:,} times as long as the other outputs need. To leave {them} "
    "out, give outputs={kept} (--output).{looser}"
)


class Effort:
    """The work that each output took to meet the rule, or is projected to take."""

    def __init__(self, precision: Precision | None) -> None:
        self._precision = precision
        self.needs: dict[str, float] = {}
        self._open: Collection[str] = ()
        self._last_look = 0

    def update(self, needs: Mapping[str, float], done: int) -> None:
        """`needs` has each output's projected total, which is at most `done` once it is met."""
        for label, need in needs.items():
            if need > done or label in self._open or label not in self.needs:
                self.needs[label] = max(need, self._last_look)  # Looks may be far apart.
        self._open = {label for label, need in needs.items() if need > done}
        self._last_look = done

    def advice(self, most: float) -> Text:
        """The sentence on the outputs that prolong a study of `most` units, if there are any."""
        ranked = sorted(self.needs, key=self.needs.__getitem__, reverse=True)
        needs = [min(self.needs[each], most) for each in ranked]
        gaps = {n: needs[n - 1] / max(needs[n], 1) for n in range(1, len(ranked) // 2 + 1)}
        if max(gaps.values(), default=0) < LEAST_FACTOR:
            return ""
        count = max(gaps, key=gaps.__getitem__)
        costly = dict.fromkeys(ranked[:count])
        rest = [each for each in self.needs if each not in costly]
        factor = round_count(needs[0] / needs[count])
        kept = repr(rest) if len(rest) < 5 else f"[{rest[0]!r}, {rest[1]!r}, ...]"
        looser = f" Or ask for less, as in absolute={{{ranked[0]!r}: ...}}."
        if self._precision is None or self._precision.of(ranked[0]).absolute:
            looser = ""
        verb, them = ("makes", "it") if count == 1 else ("make", "them")
        facts = {"factor": factor, "them": them, "kept": kept, "looser": looser}
        return notice(COSTLY_OUTPUTS, costly=f"{' and '.join(map(repr, costly))} {verb}", **facts)
