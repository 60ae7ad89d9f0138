# SimPy's container, and its three kinds of store.

from cpython.list cimport PyList_Append

from heapq import heappop, heappush

import simpy

cdef object ACCEPT_ALL = simpy.resources.store.FilterStoreGet.__init__.__defaults__[0]
cdef object remove_from = list.remove


cdef class Holder(Server):
    # None unless it is one of desim's, which record themselves.
    cdef Recorder recorder

    cdef bint has_usual_lists(self) except -1:
        return is_plain_queue(self.put_queue) and is_plain_queue(self.get_queue)

    cdef bint attempt(self, Claim claim) except -1:
        """SimPy's `_do_put` or `_do_get`, which say whether to go on to the next in the queue."""
        raise NotImplementedError

    cdef object amount(self):
        raise NotImplementedError

    cdef int serve_puts(self, object cause) except -1:
        serve(self, self.put_queue, True)
        return 0 if self.recorder is None else note_served(self, True)

    cdef int serve_gets(self, object cause) except -1:
        serve(self, self.get_queue, False)
        return 0 if self.recorder is None else note_served(self, False)

    cdef int note_queues(self) except -1:
        return 0 if self.recorder is None else note_lengths(self)


cdef int serve(Holder holder, object queue, bint is_put) except -1:
    cdef Py_ssize_t index = 0
    cdef bint goes_on = True
    while goes_on and index < size_of(queue):
        claim = item_at(queue, index)
        if is_waiting(claim, holder, is_put):
            goes_on = holder.attempt(<Claim>claim)
        else:
            goes_on = holder._do_put(claim) if is_put else holder._do_get(claim)
        if value_of(claim) is PENDING:
            index += 1
        elif index >= size_of(queue) or take(queue, index) is not claim:
            raise RuntimeError("A queue was changed while it was being served.")
        elif holder.recorder is not None:
            note_claim(holder, claim, is_put)
    return 0


cdef inline bint is_waiting(object claim, Holder holder, bint is_put) noexcept:
    """Whether it is a compiled event that this very queue made, and has not served."""
    return (
        isinstance(claim, Claim)
        and (<Claim>claim).server is holder
        and (<Claim>claim).is_put == is_put
        and (<Claim>claim)._value is PENDING
    )


cdef Claim submit(Claim claim, Holder holder, bint is_put):
    address(set_up(claim, holder.env), holder, is_put)
    if is_put:
        PyList_Append(holder.put_queue, claim)
        holder.serve_puts(None)
    else:
        PyList_Append(holder.get_queue, claim)
        holder.serve_gets(None)
    return claim


cdef class Container(Holder):
    """Stands in front of simpy.Container."""

    cdef public object _level

    def put(self, amount):
        """Ask to add an amount."""
        if not (exact(amount) > 0 and is_serving(self)):
            return super().put(amount)
        cdef ContainerPut put = ContainerPut.__new__(ContainerPut)
        put.amount = amount
        return submit(put, self, True)

    def get(self, amount):
        """Ask to take an amount."""
        if not (exact(amount) > 0 and is_serving(self)):
            return super().get(amount)
        cdef ContainerGet get = ContainerGet.__new__(ContainerGet)
        get.amount = amount
        return submit(get, self, False)

    cdef object amount(self):
        return self._level

    cdef bint attempt(self, Claim claim) except -1:
        if claim.is_put:
            if not self.given_capacity - self._level >= (<ContainerPut>claim).amount:
                return False
            self._level += (<ContainerPut>claim).amount
        else:
            if not self._level >= (<ContainerGet>claim).amount:
                return False
            self._level -= (<ContainerGet>claim).amount
        succeed(claim, None)
        return True


cdef class Store(Holder):
    """Stands in front of simpy.Store, PriorityStore or FilterStore."""

    cdef public object items
    cdef bint has_priorities, has_filters

    def __cinit__(self):
        self.has_priorities = isinstance(self, simpy.PriorityStore)
        self.has_filters = isinstance(self, simpy.FilterStore)

    def put(self, item):
        """Ask to add an item."""
        if not is_serving(self):
            return super().put(item)
        cdef StorePut put = StorePut.__new__(StorePut)
        put.item = item
        return submit(put, self, True)

    def get(self, filter=NOT_GIVEN):
        """Ask to take an item. Only a store with filters takes the argument."""
        if not ((filter is NOT_GIVEN or self.has_filters) and is_serving(self)):
            return super().get() if filter is NOT_GIVEN else super().get(filter)
        if not self.has_filters:
            return submit(StoreGet.__new__(StoreGet), self, False)
        cdef FilterStoreGet get = FilterStoreGet.__new__(FilterStoreGet)
        get.filter = ACCEPT_ALL if filter is NOT_GIVEN else filter
        return submit(get, self, False)

    cdef bint has_usual_lists(self) except -1:
        return (
            Holder.has_usual_lists(self)
            and is_plain_list(self.items)
            and self.limit >= 0
            and not (self.has_priorities and self.has_filters)
        )

    cdef object amount(self):
        return size_of(self.items)

    cdef bint attempt(self, Claim claim) except -1:
        if claim.is_put:
            if size_of(self.items) < self.limit:
                if self.has_priorities:
                    heappush(self.items, (<StorePut>claim).item)
                else:
                    PyList_Append(self.items, (<StorePut>claim).item)
                succeed(claim, None)
        elif self.has_filters:
            for item in self.items:
                if (<FilterStoreGet>claim).filter(item):
                    remove_from(self.items, item)
                    if self.recorder is not None:
                        set_level(self.recorder.held, size_of(self.items))
                    succeed(claim, item)
                    break
            return True
        elif size_of(self.items):
            succeed(claim, heappop(self.items) if self.has_priorities else take(self.items, 0))
        return False
