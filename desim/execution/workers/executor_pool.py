"""Choosing the pool for a user's executor or Dask client, and finding its size."""

import sys
from typing import Any

from desim._errors import warn
from desim.execution.workers.futures_pool import FuturesPool
from desim.execution.workers.pool import Pool

_UNKNOWN_SIZE = 8


def pool_for(executor: Any, workers: int | None = None) -> Pool:
    """`workers=1` has always been allowed beside an executor, so the executor's own size wins."""
    given = None if workers == 1 else workers
    if dask := sys.modules.get("distributed"):
        is_wrapper = isinstance(executor, dask.cfexecutor.ClientExecutor)
        if is_wrapper and executor._kwargs.keys() <= {"pure"}:  # It is not tied to some workers.
            executor = executor._client
        if isinstance(executor, dask.Client):
            from desim.execution.workers.dask_pool import DaskPool

            return DaskPool(executor, given)
    if isinstance(executor, type) or not callable(getattr(executor, "submit", None)):
        raise TypeError(
            f"executor must be a concurrent.futures executor or a Dask Client, got {executor!r}. "
            "For processes on this machine give workers=N, and for a Dask scheduler "
            "executor=Client(address)."
        )
    size = given or getattr(executor, "_max_workers", None) or workers
    if size is None:
        warn(
            f"executor is a {type(executor).__name__}, which does not say how many tasks it runs "
            f"at once, so the study takes that to be {_UNKNOWN_SIZE}. Give the number as "
            "workers=N beside executor.",
            UserWarning,
        )
    return FuturesPool(executor, size or _UNKNOWN_SIZE)
