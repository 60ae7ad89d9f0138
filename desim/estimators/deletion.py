"""Replication-deletion: independent runs, each with its warm-up cut."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from desim._estimate import Estimate, Floats
from desim.estimators.t_interval import student
from desim.estimators.textbook_parts import require
from desim.estimators.transient import MSER_LEAST_OBSERVATIONS, observations_to_cut


def replication_deletion(
    replications: Sequence[Floats], confidence: float, *, warmup: int | str | None = None
) -> Estimate:
    """Cut `warmup` observations from each replication, and put Student's interval on their means.

    By default MSER-5 chooses the cut, from the average of the replications. Bias that outlasts
    the cut does not shrink with more replications, though the interval does. Source: Lee,
    "Simulation output data analysis techniques", equations 9.14 and 9.15.
    """
    method = "replication-deletion"
    runs = [np.atleast_1d(run) for run in replications]
    require(method, len(runs), 2, "replications")
    shortest = min(map(len, runs))
    require(method, shortest, 1, "observation in each replication")
    if warmup is None:
        warmup = "mser" if shortest >= MSER_LEAST_OBSERVATIONS else 0
    cut, notes = observations_to_cut(warmup, runs)
    means = np.array([run[cut:].mean() for run in runs])
    estimate = student(means, confidence)
    details = {**estimate.details, "replication_means": means.tolist()}
    return dataclasses.replace(estimate, method=method, warmup=cut, notes=notes, details=details)
