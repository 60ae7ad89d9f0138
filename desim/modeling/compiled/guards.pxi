# Noticing at once, and at almost no cost, that a model has patched something.
#
# CPython gives a class a new version whenever it or any of its bases is changed. A patch on one
# object adds a name to its dict. So nothing needs looking at while those two numbers stand still.

from simpy import events as simpy_events
from simpy.resources import container as simpy_container
from simpy.resources import resource as simpy_resource
from simpy.resources import store as simpy_store

from desim.modeling.resources import jobs, lists
from desim.modeling.base import patches

cdef extern from *:
    """
    #define desim_version(kind) (((PyTypeObject*)(kind))->tp_version_tag)
    #define desim_version_of(instance) desim_version(Py_TYPE(instance))
    #define desim_dict_size(instance) \
        PyDict_GET_SIZE(*(PyObject**)((char*)(instance) + Py_TYPE(instance)->tp_dictoffset))
    """
    unsigned int version "desim_version"(object kind)
    unsigned int version_of "desim_version_of"(object instance)
    Py_ssize_t dict_size "desim_dict_size"(object instance)

cdef int MOST_VERDICTS = 1000
cdef dict verdicts = {}

# One version then speaks for all the classes of events and queues whose code is done here.
cdef object Witness = type(jobs.Job)(
    "Witness",
    (
        simpy_events.Timeout, simpy_events.Initialize, simpy_events.Interruption,
        simpy_events.Process, simpy_events.AllOf, simpy_events.AnyOf, simpy_events.ConditionValue,
        jobs.Job, simpy_resource.Release, simpy_container.ContainerPut,
        simpy_container.ContainerGet, simpy_store.StorePut, simpy_store.FilterStoreGet,
        lists.SortedLine,
    ),
    {"__module__": __name__},
)


cdef object methods_if_unpatched(object kind):
    """The names of its methods, or None if any of them is patched."""
    hasattr(kind, "__init__")  # A class gets its version when something is looked up in it.
    cdef unsigned int current = version(kind)
    if not current:  # It has been changed so often that CPython has given up.
        return None
    if current not in verdicts:
        if len(verdicts) >= MOST_VERDICTS:
            verdicts.clear()
        verdicts[current] = None if patches.is_changed(kind) else patches.methods_of(kind)
    return verdicts[current]


cdef class Guarded:
    cdef dict __dict__
    cdef object __weakref__
    cdef unsigned int seen_version
    cdef Py_ssize_t seen_size
    cdef bint was_unpatched


cdef inline bint is_as_reviewed(Guarded one) noexcept:
    return version_of(one) == one.seen_version and dict_size(one) == one.seen_size


cdef inline bint is_unpatched(Guarded instance) except -1:
    if not is_as_reviewed(instance):
        review(instance)
    return instance.was_unpatched


cdef int review(Guarded instance) except -1:
    methods = methods_if_unpatched(type(instance))
    instance.was_unpatched = methods is not None and methods.isdisjoint(vars(instance))
    instance.seen_version = version_of(instance)
    instance.seen_size = dict_size(instance)
    return 0
