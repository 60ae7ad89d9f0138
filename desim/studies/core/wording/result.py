"""What every study returns, and the one place where its warnings are collected and raised."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from desim import _checks
from desim._errors import ConvergenceWarning, StatisticalWarning, warn
from desim._estimate import Estimate, plain_data
from desim._notices import Text, across_subjects, is_said_in, worded
from desim.reporting.document import Document
from desim.studies.core.wording import time_slots
from desim.studies.core.wording.call import Call
from desim.studies.core.wording.outcome import Outcome

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure

ESTIMATE_COLUMNS = ("value", "low", "high", "half_width", "confidence", "n", "warmup", "method")


def raise_warnings(shortfall: str, others: Iterable[Text], time_unit: str = "") -> tuple[str, ...]:
    """Raise each warning once, and return them. `shortfall` says why a goal was missed, if so."""
    found: dict[str, type[Warning]] = {shortfall: ConvergenceWarning} if shortfall else {}
    for each in across_subjects(others):
        found.setdefault(worded(each, time_unit), StatisticalWarning)
    for message, category in found.items():
        warn(message, category)
    return tuple(found)


def notices_on(estimate: Estimate) -> list[Text]:
    return [*estimate.notes, *estimate._notices]


def with_notes(estimates: Mapping[str, Estimate]) -> dict[str, Estimate]:
    """The estimates as users get them, with their notices in words."""
    return {
        name: replace(each, notes=tuple(map(str, notices_on(each))), _notices=())
        for name, each in estimates.items()
    }


class Result(Mapping[str, Estimate]):
    """What a study found: a read-only mapping from output names to estimates.

    Studies make it. It prints as a table, with what was run, what was cut, why the study stopped
    and any warnings.

    Attributes
    ----------
    converged : bool
        Whether the study reached its precision, or its fixed count.
    reason : str
        Why it stopped, in plain words.
    seed : int or None
        The seed that repeats it. It is None for an iterable that was given no seed.

    Examples
    --------
    >>> import desim
    >>> result = desim.replicate(desim.models.reliability(), replications=1000, seed=1)
    >>> result.converged, list(result), result["lifetime"].n
    (True, ['lifetime'], 1000)
    >>> result.report("lifetime.html").name
    'lifetime.html'
    """

    def __init__(self, outcome: Outcome, document: Document, call: Call) -> None:
        self._estimates = with_notes(outcome.estimates)
        # Alternatives that count time differently get no unit.
        units = {each._wording.time_unit for each in self.values()}
        time_unit = units.pop() if len(units) == 1 else ""
        self.converged = outcome.converged
        self.reason = worded(outcome.reason, time_unit)
        self.seed = call.seed
        self._remarks = [worded(each, time_unit) for each in outcome.remarks]
        self._by_time = outcome.by_time
        # Lets a study that runs other studies pass Ctrl-C on.
        self._interrupted = outcome.interrupted
        shortfall = self.reason if outcome.only_unsettled else self._shortfall()
        others = [*outcome.warnings, *self._on_estimates(outcome), *document.warnings]
        others = [each for each in others if not is_said_in(each, outcome.reason)]
        warnings = raise_warnings("" if outcome.converged else shortfall, others, time_unit)
        self._document = replace(
            document,
            tables=[*document.tables, *time_slots.tables(outcome.by_time)],
            story=[*document.story, *self._remarks],
            charts=[*outcome.by_time.values(), *document.charts],
            warnings=warnings,
            settings=call.settings,
            call=call.text,
        )

    def _shortfall(self) -> str:
        return f"The study stopped short. {self.reason}"

    def _extras(self) -> dict[str, Any]:
        """What a kind of result adds to `to_dict`."""
        return {}

    def _on_estimates(self, outcome: Outcome) -> list[Text]:
        """The warnings on single estimates."""
        return [text for each in outcome.estimates.values() for text in notices_on(each)]

    def __getitem__(self, name: str) -> Estimate:
        if name not in self._estimates:
            raise KeyError(f"{name!r}; this result has {', '.join(map(repr, self))}")
        return self._estimates[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._estimates)

    def __len__(self) -> int:
        return len(self._estimates)

    @property
    def warnings(self) -> Sequence[str]:
        """Every warning on the result, in plain words.

        The printed result, the JSON and the report hold the same ones, and each was raised once.
        """
        return tuple(self._document.warnings)

    def to_dict(self) -> dict[str, Any]:
        """Give the result as data that is valid as strict JSON, as ``--json`` prints it.

        Returns
        -------
        dict
            The keys are ``converged``, ``reason``, ``seed``, ``warnings`` and ``estimates``,
            which maps each name to its estimate's `to_dict()`. ``remarks`` is there if the printed
            result has any, such as that the pooled mean differs, and ``by_time`` if the study
            was given one. A subclass adds its own attributes. A number that is infinite or NaN
            becomes None.
        """
        slots = {label: time_slots.rows_of(each) for label, each in self._by_time.items()}
        return plain_data(
            {
                "converged": self.converged,
                "reason": self.reason,
                "seed": self.seed,
                "estimates": self._estimates,
                "warnings": self.warnings,
                **({"remarks": self._remarks} if self._remarks else {}),
                **({"by_time": slots} if slots else {}),
                **self._extras(),
            }
        )

    def to_frame(self) -> "pandas.DataFrame":
        """Give the estimates as a table.

        Returns
        -------
        pandas.DataFrame
            A row for each output, with the columns ``value``, ``low``, ``high``, ``half_width``,
            ``confidence``, ``n``, ``warmup`` and ``method``.
        """
        import pandas

        rows = [[getattr(each, column) for column in ESTIMATE_COLUMNS] for each in self.values()]
        index = pandas.Index(list(self), name="output", tupleize_cols=False)
        return pandas.DataFrame(rows, index=index, columns=list(ESTIMATE_COLUMNS))

    def by_time(self, output: str | None = None) -> "pandas.DataFrame":
        """Give an output in each slot of time, such as each hour.

        A tally gives the mean of all that was recorded in the slot, a level its average over the
        slot, and a counter its total in the slot. A replication that has ended counts in no later
        slot of a level.

        Parameters
        ----------
        output : str, optional
            The output's name. It may be left out if there is only one.

        Returns
        -------
        pandas.DataFrame
            A row for each slot, with the columns ``start``, ``value``, ``low`` and ``high``. A slot
            with no observation has NaN, and one with too few has infinite bounds.

        Raises
        ------
        ValueError
            If the study was not given `by_time`, or has no such output by time.
        """
        import pandas

        if not self._by_time:
            raise ValueError(
                "This result has nothing by time. Give replicate or steady_state the width of a "
                "slot, as in by_time=60, and ask for a mean, a share or a ratio."
            )
        if output is None and len(self._by_time) == 1:
            (output,) = self._by_time
        if output in self and output not in self._by_time:
            raise ValueError(f"Only means, shares and ratios are given by time, not {output!r}.")
        if output is None or output not in self._by_time:
            raise ValueError(_checks.unknown("output", output, self._by_time, "the rows by time"))
        return pandas.DataFrame(time_slots.rows_of(self._by_time[output]))

    def plot(self) -> "Figure":
        """Draw the study's charts.

        Returns
        -------
        matplotlib.figure.Figure
            The charts that the report holds, in one figure.
        """
        from desim.reporting.plots import draw

        return draw(self._document)

    def report(self, path: str | os.PathLike[str], *, title: str | None = None) -> Path:
        """Write the result, its charts and the call that repeats it as one HTML page.

        Parameters
        ----------
        path : str or path-like
            The file to write. The page needs no other file, and no network.
        title : str, optional
            The page's heading, in place of the kind of study and the model's name.

        Returns
        -------
        pathlib.Path
            The file that was written.
        """
        from desim.reporting.page import write_page

        return write_page(self._document, path, title=title)

    def __str__(self) -> str:
        from desim.reporting.text import render_text

        return render_text(self._document)

    __repr__ = __str__

    def _repr_html_(self) -> str:
        from desim.reporting.page import render_fragment

        return render_fragment(self._document)
