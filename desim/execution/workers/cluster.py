"""Connecting to a Dask scheduler by its address."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from distributed import Client

CONNECT_SECONDS = 10


@contextmanager
def connect(address: str) -> Iterator["Client"]:
    """A client of the scheduler at `address`. Leaving closes the client, never the cluster."""
    if not address.strip():  # Dask would start a cluster of its own.
        raise ValueError("--scheduler is empty. Give an address such as tcp://127.0.0.1:8786.")
    try:
        from distributed import Client
    except ImportError:
        raise ValueError(
            "--scheduler needs Dask, which is not installed. Install desim with its extra: "
            "pip install 'desim[dask]'."
        ) from None
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise ValueError(
            f"No Dask scheduler answers at {address!r} ({error}). Start one with `dask scheduler`, "
            "and give the address that it prints, such as tcp://127.0.0.1:8786."
        ) from None

    # Dask logs the loss of its scheduler at length, and the study's result says it once.
    def is_connected(record: logging.LogRecord) -> bool:
        return client.status == "running"

    logger = logging.getLogger("distributed.client")
    logger.addFilter(is_connected)
    try:
        with client:
            yield client
    finally:
        logger.removeFilter(is_connected)
