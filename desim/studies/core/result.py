"""What every study returns."""

import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from desim._estimate import Estimate, plain_data
from desim.reporting.document import Document

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure

ESTIMATE_COLUMNS = ("value", "low", "high", "half_width", "confidence", "n", "warmup", "method")


class Result(Mapping[str, Estimate]):
    """Estimates by output name, with whether the study reached its goal and why it stopped."""

    def __init__(
        self,
        estimates: Mapping[str, Estimate],
        *,
        converged: bool,
        reason: str,
        seed: int | None,
        document: Document,
        interrupted: bool = False,
    ) -> None:
        self._estimates = dict(estimates)
        self.converged = converged
        self.reason = reason
        self.seed = seed
        self._document = document
        # Lets a study that runs other studies pass Ctrl-C on.
        self._interrupted = interrupted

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
        """Every reason to doubt the result, in plain words."""
        return tuple(self._document.warnings)

    def to_dict(self) -> dict[str, Any]:
        """Return data that is valid as strict JSON, as `--json` prints it."""
        return plain_data(
            {
                "converged": self.converged,
                "reason": self.reason,
                "seed": self.seed,
                "estimates": self._estimates,
                "warnings": self.warnings,
            }
        )

    def to_frame(self) -> "pandas.DataFrame":
        """Return a row for each output."""
        import pandas

        rows = [[getattr(each, column) for column in ESTIMATE_COLUMNS] for each in self.values()]
        index = pandas.Index(list(self), name="output")
        return pandas.DataFrame(rows, index=index, columns=list(ESTIMATE_COLUMNS))

    def plot(self) -> "Figure":
        """Return a matplotlib figure of the study."""
        from desim.reporting.plots import draw

        return draw(self._document)

    def report(self, path: str | os.PathLike[str]) -> Path:
        """Write one self-contained HTML page, and return its path."""
        from desim.reporting.page import write_page

        return write_page(self._document, path)

    def __str__(self) -> str:
        from desim.reporting.text import render_text

        return render_text(self._document)

    __repr__ = __str__

    def _repr_html_(self) -> str:
        from desim.reporting.page import render_fragment

        return render_fragment(self._document)
