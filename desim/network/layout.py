"""The tables that hold a compiled run's state."""

import numpy as np

from desim.network.blueprint import KINDS

# Why the kernel returned. Several may hold at once; none means that it ran its share of events.
REACHED, DRAINED, STOPPED = 1, 2, 4
STREAM_EMPTY, STATION_FULL, RECORDS_FULL = 8, 16, 32
BAD_TIME, OVERFLOW = 64, 128

# Who leaves the queue next.
FIRST, LAST, ANY = 0, 1, 2

EVENTS_PER_STEP = 1 << 16
# Blocks of this size stay in the processor's cache.
DRAWS_PER_BLOCK = 1 << 13
UNMEASURED = -1
UNLIMITED = 2**62


def _table(floats: str = "", integers: str = "", indices: str = "") -> np.dtype[np.void]:
    """Indices are unsigned, which spares Numba its test for counting from the end."""
    groups = ((floats, np.float64), (integers, np.int64), (indices, np.uint32))
    return np.dtype([(name, kind) for names, kind in groups for name in names.split()], align=True)


# For each measure, its row in the table of outputs, or UNMEASURED.
_PROBES = " ".join(f"{measure}_row" for measure in KINDS)

# `keeps` is how many records an output may hold, or 0 if only totals are wanted.
RUN = _table(
    floats="now",
    integers=f"status events begun closed thinks keeps present unplaced bad_stream {_PROBES} "
    "has_controls",
    indices="placing spare used",
)

# A station has `room` slots from `line` on for its queue, as a ring that starts at `head`, and
# as many from `heap` on for those in service, soonest to finish first. Slots name customers.
STATION = _table(
    floats="quantum slack overhead",
    integers=f"servers capacity order initial tickets target {_PROBES}",
    indices="busy waiting head room line heap clock first_route routes "
    "service_stream order_stream routing_stream",
)

# What each clock times: the next end of service at `station`, or the next arrival there.
CLOCK = _table(floats="due", indices="station is_door stream")

# A stream's draws less their `mean`, summed: alone, and times each count as it stood before.
WEIGHTS = ("waiting", "busy", "present")
CONTROL = _table(floats=f"mean alone {' '.join(WEIGHTS)}")

ROUTE = _table(floats="edge", integers="target")

# `work` is what is left after the slice in service, and negative before the first. A spare
# row's `ticket` names the next spare one.
CUSTOMER = _table(floats="due began trip_wait arrived queued wait work", integers="ticket")

OUTPUT = _table(floats="total value since", integers="count needed kept")
