# Handing out the values of streams. The values themselves are made by NumPy, in blocks.

from cpython cimport array
from cpython.buffer cimport PyBUF_SIMPLE, PyBuffer_Release, PyObject_GetBuffer
from libc.math cimport INFINITY, fmod, isfinite, round


cdef class Cursor:
    cdef dict __dict__
    cdef public long long place

    def sampler(self, transform):
        cdef Sampler sampler = Sampler.__new__(Sampler)
        sampler.cursor, sampler.transform, sampler.size = self, transform, 1
        return sampler.draw


cdef class Sampler:
    cdef Cursor cursor
    cdef object transform, size
    cdef long long start, count
    # An array of floats is read in place, and any other as a list.
    cdef object values
    cdef double* floats

    def draw(self):
        """Give the next value."""
        cdef long long place = self.cursor.place
        self.cursor.place += 1
        if not 0 <= place - self.start < self.count:
            refill(self, place)
        if self.floats != NULL:
            return self.floats[place - self.start]
        return (<list>self.values)[place - self.start]


cdef int refill(Sampler sampler, long long place) except -1:
    cdef Py_buffer view
    values, sampler.size = sampler.cursor.refill(
        sampler.transform, place, sampler.start, sampler.count, sampler.size
    )
    if values.dtype == FLOAT64 and values.ndim == 1 and values.flags.c_contiguous:
        # An array's memory stays where it is for as long as the array lives.
        PyObject_GetBuffer(values, &view, PyBUF_SIMPLE)
        sampler.values, sampler.floats = values, <double*>view.buf
        PyBuffer_Release(&view)
    else:
        sampler.values, sampler.floats = list(values.tolist()), NULL
    sampler.start, sampler.count = place, len(values)
    return 0


cdef class Arrivals:
    cdef dict __dict__
    cdef Environment env
    cdef list starts, rates, reached
    cdef double total, period
    cdef public double end
    cdef public object exponential

    def sampler(self, env):
        if self.table is None:  # The time goes to calling the model's rate function.
            return super().sampler(env)
        self.env = env
        self.starts, self.rates, self.reached, self.total, self.period = self.table
        return self.draw

    def draw(self):
        """Give the time from now to the next arrival."""
        cdef double now = self.env.time
        if not (type(self.env.now) is float and now >= 0 and isfinite(now)):
            return self.gap(self.env.now)
        cdef double arrival = following(self, now)
        return max(arrival - now, 0.0) if arrival < self.end else INFINITY


cdef double following(Arrivals table, double now) except? -1:
    """As in `arrivals._by_inversion`, operation for operation."""
    cdef double phase = fmod(now, table.period), origin = now - phase, rest
    cdef Py_ssize_t piece = piece_of(table.starts, phase)
    cdef double target = (
        <double>table.reached[piece]
        + <double>table.rates[piece] * (phase - <double>table.starts[piece])
        + <double>table.exponential()
    )
    if target >= table.total:
        if table.total == 0 or table.period == INFINITY:
            return INFINITY
        rest = fmod(target, table.total)
        origin += round((target - rest) / table.total) * table.period
        target = rest
    piece = piece_of(table.reached, target)
    return (
        origin
        + <double>table.starts[piece]
        + (target - <double>table.reached[piece]) / <double>table.rates[piece]
    )


cdef Py_ssize_t piece_of(list bounds, double value) except -1:
    """The last bound that is not above the value. The first one is 0."""
    cdef Py_ssize_t middle, low = 0, high = len(bounds)
    while high - low > 1:
        middle = (low + high) >> 1
        if value < <double>bounds[middle]:
            high = middle
        else:
            low = middle
    return low


cdef class Controls:
    cdef dict __dict__

    def scored(self, draw, double mean):
        cdef Scorer scorer = Scorer.__new__(Scorer)
        scorer.source, scorer.mean = draw, mean
        scorer.sums, scorer.levels = self.sums, self.levels
        return scorer.draw


cdef class Scorer:
    cdef object source
    cdef double mean
    cdef array.array sums
    cdef list levels

    def draw(self):
        """Give the next value."""
        cdef Level level
        cdef Py_ssize_t place
        value = self.source()
        cdef double weight, score = <double>value - self.mean
        self.sums.data.as_doubles[0] += score
        for place in range(min(len(self.levels), len(self.sums) - 1)):
            level = self.levels[place]
            weight = level.number if isfinite(level.number) else float(level.value)
            self.sums.data.as_doubles[place + 1] += score * weight
        return value
