# What desim's containers and stores record.

from collections import deque


cdef class Recorder:
    """The collectors of a holder, which stay the same once it is made."""

    cdef Tally wait
    cdef Level held, length, blocked

    def __init__(self, Holder holder):
        self.wait, self.held = holder._wait, holder._held
        self.length, self.blocked = holder._length, holder._blocked


cdef class Loans:
    cdef public object lent, is_pool


cdef class Stays:
    cdef public dict _put_at
    cdef public Py_ssize_t taken
    cdef public double taken_time


cdef class RecordingContainer(Container):
    cdef public Loans _check

    def __init__(self, *arguments, **options):
        super().__init__(*arguments, **options)
        self.recorder, self.records = Recorder(self), True


cdef class RecordingStore(Store):
    cdef public Stays _check
    cdef public bint _hands_over

    def __init__(self, *arguments, **options):
        super().__init__(*arguments, **options)
        self.recorder, self.records = Recorder(self), True

    cdef int serve_puts(self, object cause) except -1:
        return hand_over(self) if self._hands_over else Store.serve_puts(self, cause)

    cdef int serve_gets(self, object cause) except -1:
        return hand_over(self) if self._hands_over else Store.serve_gets(self, cause)


cdef int hand_over(RecordingStore store) except -1:
    """With no room, an item goes straight from a put to a get. Python chooses among several."""
    cdef Py_ssize_t pairs = size_of(store.put_queue) * size_of(store.get_queue)
    if pairs:
        put, get = item_at(store.put_queue, 0), item_at(store.get_queue, 0)
        is_usual = is_waiting(put, store, True) and is_waiting(get, store, False)
        if pairs > 1 or store.has_filters or not is_usual:
            store._hand_over()
            return 0
        take(store.put_queue, 0)
        take(store.get_queue, 0)
        succeed(<Claim>put, None)
        note_claim(store, put, True)
        succeed(<Claim>get, (<StorePut>put).item)
        note_claim(store, get, False)
    return note_lengths(store)


cdef int note_lengths(Holder holder) except -1:
    set_count(holder.recorder.length, size_of(holder.get_queue))
    if holder.recorder.blocked is not None:
        set_count(holder.recorder.blocked, size_of(holder.put_queue))
    return 0


cdef int note_served(Holder holder, bint is_put) except -1:
    if not is_put:
        set_count(holder.recorder.length, size_of(holder.get_queue))
    elif holder.recorder.blocked is not None:
        set_count(holder.recorder.blocked, size_of(holder.put_queue))
    return set_level(holder.recorder.held, holder.amount())


cdef int note_claim(Holder holder, object claim, bint is_put) except -1:
    """The observer's `put`, or `_note_get`."""
    if not (
        isinstance(claim, Claim)
        and type((<Claim>claim).proc) is Process
        and (<Claim>claim).server is holder
        and holder.env._is_compiled
    ):
        holder._observer.put(claim) if is_put else holder._note_get(claim)
        return 0
    cdef Process process = (<Claim>claim).proc
    cdef dict owed = process._took_from
    if not is_put:
        keep(holder.recorder.wait._values, time_waited(<Claim>claim))
        if owed is None:
            owed = process._took_from = {}
        owed.setdefault(holder, 0)
    if isinstance(holder, RecordingStore):
        return note_item((<RecordingStore>holder)._check, <Claim>claim)
    return note_loan((<RecordingContainer>holder)._check, <Claim>claim, owed)


cdef int note_item(Stays stays, Claim claim) except -1:
    stays.taken += not claim.is_put
    if stays._put_at is None:
        return 0
    key = id((<StorePut>claim).item if claim.is_put else claim._value)
    times = stays._put_at.get(key)
    if claim.is_put:
        if times is None:
            times = stays._put_at[key] = deque()
        times.append(claim.server.env.now)
    elif times:
        stays.taken_time += claim.server.env.time - exact(times.popleft())
        if not times:
            del stays._put_at[key]
    return 0


cdef int note_loan(Loans loans, Claim claim, dict owed) except -1:
    if loans.is_pool is False:
        return 0
    if not claim.is_put:
        owed[claim.server] += (<ContainerGet>claim).amount
        loans.lent += (<ContainerGet>claim).amount
    elif owed is not None and claim.server in owed:
        owed[claim.server] -= (<ContainerPut>claim).amount
        loans.lent, loans.is_pool = loans.lent - (<ContainerPut>claim).amount, True
    elif claim.server.env.time:
        loans.is_pool = False
    return 0
