"""The interval methods for fixed data, by name. Importing this loads nothing heavy."""

import dataclasses
import functools
import inspect
from collections.abc import Callable, Mapping, Sequence
from importlib import import_module
from typing import TYPE_CHECKING, Any, Literal

from desim import _checks

if TYPE_CHECKING:
    from desim._estimate import Estimate


@dataclasses.dataclass(frozen=True)
class Method:
    """A function `(data, confidence, **options) -> Estimate`, and the data that it takes.

    A series is a 1-D array of finite floats. Replications are a sequence of such arrays, which
    may differ in length; for `procrustes`, each may instead have a column for each output.
    """

    name: str
    takes: Literal["series", "replications"]
    home: str
    summary: str
    # Keywords of the function that are not the user's to give.
    reserved: tuple[str, ...] = ()

    @functools.cached_property
    def function(self) -> Callable[..., "Estimate"]:
        module, _, name = self.home.partition(":")
        return getattr(import_module(f"desim.estimators.{module}"), name)

    @functools.cached_property
    def _keywords(self) -> tuple[str, ...]:
        names = tuple(inspect.signature(self.function).parameters)[2:]
        return tuple(name for name in names if name not in self.reserved)

    @property
    def options(self) -> tuple[str, ...]:
        """The keyword options that `apply` accepts. Every method has `warmup`."""
        return tuple(dict.fromkeys(("warmup", *self._keywords)))

    def apply(self, data: Any, confidence: float, **options: Any) -> "Estimate":
        """Check the options' names and run the method. An option that is None is left out."""
        given = self.checked(options)
        if "warmup" not in given or "warmup" in self._keywords:
            return self.function(data, confidence, **given)

        from desim.estimators.transient import observations_to_cut

        cut, notes = observations_to_cut(given.pop("warmup"), [data])
        estimate = self.function(data[cut:], confidence, **given)
        return dataclasses.replace(
            estimate,
            n=estimate.n + cut,
            warmup=estimate.warmup + cut,
            notes=(*notes, *estimate.notes),
        )

    def checked(self, options: Mapping[str, Any], general: Sequence[str] = ()) -> dict[str, Any]:
        """Those that are not None. A misspelt name may be meant for a `general` one."""
        given = {name: value for name, value in options.items() if value is not None}
        for name in (each for each in given if each not in self.options):
            if owners := [repr(each.name) for each in METHODS.values() if name in each.options]:
                raise TypeError(
                    f"Method {self.name!r} has no option {name!r}. "
                    f"Leave it out, or set method to {' or '.join(owners)}."
                )
            known = dict.fromkeys([*general, *self.options])
            where = "" if general else f"method {self.name!r}"
            raise TypeError(_checks.unknown("option", name, known, where))
        return given


METHODS = {
    each.name: each
    for each in (
        Method(
            "auto",
            "series",
            "long_run.fixed:auto",
            "finds the warm-up and allows for correlation",
            reserved=("output", "cuts"),
        ),
        Method("iid", "series", "t_interval:student", "Student's t, for independent values"),
        Method("batch-means", "series", "batch_means:batch_means", "a few long batches"),
        Method(
            "overlapping-batch-means",
            "series",
            "batch_means:overlapping_batch_means",
            "a batch starting at every observation",
        ),
        Method(
            "standardized-time-series",
            "series",
            "batch_means:standardized_time_series",
            "Schruben's area estimator",
        ),
        Method("spectral", "series", "spectral:spectral", "Heidelberger and Welch's spectrum fit"),
        Method("regenerative", "series", "regenerative:regenerative", "independent cycles"),
        Method("arma", "series", "bss:arma", "an ARMA model of the unbatched values"),
        Method("bss", "series", "bss:bss", "Chun's batch-size selection"),
        Method(
            "replication-deletion",
            "replications",
            "deletion:replication_deletion",
            "each replication's mean, after a warm-up",
        ),
        Method(
            "procrustes",
            "replications",
            "procrustes:procrustes",
            "Lee, Park and Moon's consensus of replications",
        ),
    )
}


def method_named(name: str) -> Method:
    """Look a method up. Letter case, and underscores for hyphens, do not matter."""
    if not isinstance(name, str):
        raise TypeError(f"method must be a name such as 'auto' or 'iid', got {name!r}.")
    spelling = name.strip().lower().replace("_", "-")
    if spelling not in METHODS:
        raise ValueError(_checks.unknown("method", name, METHODS))
    return METHODS[spelling]
