# cython: language_level=3, binding=False, auto_pickle=False, cdivision=True
# cython: boundscheck=False, wraparound=False, embedsignature=True, embedsignature.format=clinic
"""The busy paths of SimPy and of desim's modelling classes.

Each class here stands in front of a Python class, and shows its state under the same names. So the
Python methods always work on it, and compiled code calls them for any case that it does not know.
The parts make one module, so that the C compiler can inline calls between them.
"""

cdef extern from *:
    const unsigned long long DESIM_SOURCE_DIGEST

SOURCE_DIGEST = f"{DESIM_SOURCE_DIGEST:016x}"

include "basics.pxi"
include "guards.pxi"
include "event_list.pxi"
include "loop.pxi"
include "events.pxi"
include "recycling.pxi"
include "processes.pxi"
include "conditions.pxi"
include "collectors.pxi"
include "requests.pxi"
include "resources.pxi"
include "recording_resources.pxi"
include "holders.pxi"
include "recording_holders.pxi"
include "draws.pxi"
