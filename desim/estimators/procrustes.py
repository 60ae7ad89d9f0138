"""Lee, Park and Moon's interval, from a Procrustes consensus of several replications."""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from desim import _checks
from desim._estimate import Estimate, Floats
from desim.estimators.t_interval import t_interval, t_quantile
from desim.estimators.textbook_parts import look_correlated, means_of_batches, require
from desim.estimators.transient import observations_to_cut

DEFAULT_BATCHES = 10
TOLERANCE = 1e-10
MAX_ROUNDS = 500

AS_PRINTED = (
    "As printed, the Procrustes method never undoes its rescaling, so the interval's width "
    "ignores the scale of the data and its coverage can be anything. Use it only to study the "
    "paper; otherwise leave as_printed off."
)
CORRELATED = (
    "Neighbouring batch means are correlated, as running means or a trend would be, so the "
    "interval may be too narrow. Give the observations themselves, or longer runs."
)


def procrustes(
    replications: Sequence[Floats],
    confidence: float,
    *,
    batches: int | None = None,
    output: int = 0,
    as_printed: bool = False,
    warmup: int | str = 0,
) -> Estimate:
    """Align the replications' batch means, and put Student's interval on their consensus.

    Each replication is a series, or has a column for each output. It becomes k batch means (10
    by default). These are centred, scaled to a common size, and rotated and stretched towards
    their average until that settles. The interval is grand mean ± t(k − 1) S/√k, where S is the
    standard deviation of the consensus' rows. The estimate is that of column `output`, and
    `details["outputs"]` has them all.

    Source: Lee, Park and Moon, "Application of Procrustes analysis method for efficient analysis
    of simulation outputs", section 3, with Gower's scaling step for formula (3.9). The paper
    never undoes the scaling of its step 2. Unless `as_printed` is set, each output is scaled
    apart from the others, and its scale is restored.
    """
    as_printed = _checks.flag("as_printed", as_printed)
    runs = _with_columns(replications)
    columns = runs[0].shape[1]
    output = _checks.whole("output", output, at_least=0)
    if output >= columns:
        raise ValueError(f"output must be a column from 0 to {columns - 1}, got {output}.")
    cut, on_warmup = observations_to_cut(warmup, [run[:, output] for run in runs])
    runs = [run[cut:] for run in runs]
    shortest = min(map(len, runs))
    if batches is None:
        batches = max(2, min(DEFAULT_BATCHES, shortest))
    count = _checks.whole("batches", batches, at_least=2)
    require("procrustes", shortest, count, "observations in each replication")

    means = np.array([means_of_batches(run, len(run) // count)[:count] for run in runs])
    centred = means - means.mean(axis=1, keepdims=True)
    if as_printed:
        consensus, _ = _aligned(centred)
    else:
        # Rotation mixes the outputs, so each is first divided by its standard deviation.
        spreads = np.sqrt(np.mean(centred**2, axis=(0, 1)))
        consensus, scale = _aligned(centred / np.where(spreads > 0, spreads, 1))
        consensus = consensus * scale * spreads

    grand_means = np.mean([run.mean(axis=0) for run in runs], axis=0)
    variances = consensus.var(axis=0, ddof=1) / count
    half_widths = t_quantile(confidence, count - 1) * np.sqrt(variances)
    notes = [*on_warmup, *[AS_PRINTED] * as_printed]
    if look_correlated(centred[:, :, output].ravel()):
        notes.append(CORRELATED)
    estimate = t_interval(
        grand_means[output],
        variances[output],
        count - 1,
        confidence=confidence,
        method="procrustes",
        n=len(runs),
        notes=notes,
        batches=count,
        as_printed=as_printed,
        consensus=(consensus + grand_means).tolist(),
        outputs=[
            {"value": mean, "low": mean - half_width, "high": mean + half_width}
            for mean, half_width in zip(grand_means.tolist(), half_widths.tolist(), strict=True)
        ],
    )
    return dataclasses.replace(estimate, warmup=cut)


def _with_columns(replications: Sequence[Floats]) -> list[Floats]:
    runs = [np.asarray(run, dtype=float) for run in replications]
    require("procrustes", len(runs), 2, "replications")
    runs = [run[:, np.newaxis] if run.ndim == 1 else run for run in runs]
    for run in runs:
        if run.ndim != 2 or run.shape[1] != runs[0].shape[1]:
            raise ValueError(
                "Method 'procrustes' needs each replication as a series, or as a table with a "
                f"column for each output, the same in all. Got one of shape {run.shape}."
            )
    return runs


def _aligned(centred: Floats) -> tuple[Floats, float]:
    """Steps 2 to 8: return the consensus, and the scale that step 2 divided by."""
    scale = math.sqrt(np.sum(centred**2) / len(centred))
    return (_reoriented(_consensus(centred / scale), centred) if scale else centred[0]), scale


def _consensus(shapes: Floats) -> Floats:
    """Generalized Procrustes analysis of centred shapes whose squares sum to their number."""
    consensus = shapes.mean(axis=0)
    if np.sum(consensus**2) < TOLERANCE:
        # Mirror images cancel, and a shape cannot be rotated to match a single point.
        consensus = shapes[np.argmax(np.sum(shapes**2, axis=(1, 2)))]
    residual = math.inf
    for _ in range(MAX_ROUNDS):
        left, _, right = np.linalg.svd(shapes.transpose(0, 2, 1) @ consensus)
        shapes = shapes @ left @ right
        consensus = shapes.mean(axis=0)

        agreement = np.sum(shapes * consensus, axis=(1, 2)).clip(min=0)
        sizes = np.sum(shapes**2, axis=(1, 2)) * np.sum(consensus**2)
        stretch = np.sqrt(np.divide(agreement, sizes, out=np.ones_like(sizes), where=sizes > 0))
        shapes = shapes * stretch[:, np.newaxis, np.newaxis]
        consensus = shapes.mean(axis=0)

        previous, residual = residual, float(np.sum((shapes - consensus) ** 2))
        if abs(previous - residual) < TOLERANCE:
            break
    return consensus


def _reoriented(consensus: Floats, shapes: Floats) -> Floats:
    """Rotate the consensus so that its principal axes are those of the data.

    Rotating all shapes together leaves the fit as it is, so the search lets them drift, and one
    output's spread would leak into another's column.
    """
    scores, spreads, _ = np.linalg.svd(consensus, full_matrices=False)
    axes = np.linalg.svd(np.concatenate(shapes), full_matrices=False)[2][: len(spreads)]
    agreement = np.sum(scores * (shapes.mean(axis=0) @ axes.T), axis=0)
    return (scores * np.copysign(spreads, agreement)) @ axes
