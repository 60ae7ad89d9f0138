"""Running jobs in chunks on a pool of workers."""

import math
import pickle
import time
import uuid
from collections.abc import Callable
from concurrent.futures.process import BrokenProcessPool
from typing import Any

from desim._errors import warn
from desim.execution.shipping.packing import Parcel, Shipment
from desim.execution.workers.chunks import Chunk, Reply, end_study
from desim.execution.workers.jobs import Job, Span
from desim.execution.workers.pool import Lost, Pool
from desim.sources.turns import has_stray_user

_ATTEMPTS = 3
_MOST_NAMED = 5
_POLL_SECONDS = 0.005


class Dispatcher:
    """Keeps a pool busy with the lowest items that its jobs need. It has no thread of its own."""

    def __init__(self, pool: Pool) -> None:
        self._pool = pool
        self._study = uuid.uuid4().hex
        self._numbers: dict[Job, int] = {}
        # None if threads share the model itself.
        self._shipment: Shipment | None = Shipment(by_value=True)
        self._active: dict[Job, None] = {}
        self._running: dict[tuple[int, int], tuple[Job, Span]] = {}
        self._pumped_at = -math.inf
        self._began = time.monotonic()
        self._has_warned_of_stray = False
        self._is_closed = False
        pool.waiting = self._waiting

    @property
    def size(self) -> int:
        """How many chunks the pool can run at once, at present."""
        return self._pool.size

    def add(self, job: Job) -> None:
        self._numbers[job] = len(self._numbers)
        if self._shipment is None:
            return
        try:
            self._shipment.add(job.work)
        except Exception as error:
            if self._pool.shares_memory:
                self._shipment = None
                warn(
                    f"{job.work.name} cannot be copied ({error}), so the threads share it. That "
                    "is safe only if a replication changes nothing that another reads. To give "
                    "each thread a copy, create any file, connection or lock inside the model.",
                    UserWarning,
                )
            elif not (self._shipment.by_value and self._import_instead(job, error)):
                raise TypeError(
                    f"{job.work.name} cannot be sent to workers: {error}. Create any file, "
                    "connection or lock inside the model, or run without workers and executor."
                ) from error

    def wake(self, job: Job) -> None:
        """Note that a job may have more to send."""
        self._active[job] = None

    def work_until(self, is_ready: Callable[[], bool], seconds: float) -> None:
        """Send and receive chunks until `is_ready()`, for `seconds` at most."""
        now = time.monotonic()
        deadline = now + seconds
        if is_ready() and now - self._pumped_at > _POLL_SECONDS:
            self._pump(0)
        while not is_ready() and (left := deadline - time.monotonic()) > 0:
            self._pump(left)

    def close(self) -> None:
        if self._is_closed:
            return
        self._is_closed = True
        try:
            self._pool.close()
        finally:
            had_stray = has_stray_user()
            end_study(self._study, wait=True)  # For workers that are threads of this process.
        if has_stray_user() and not had_stray:
            self._warn_of_stray()

    def _waiting(self) -> tuple[int, float]:
        jobs = {*self._active, *(job for job, _ in self._running.values())}
        # An item that has not been timed has taken at least as long as the study.
        age = time.monotonic() - self._began
        return sum(x.unsent for x in jobs), sum(x.unsent * min(x.cost, age) for x in jobs)

    def _pump(self, seconds: float) -> None:
        try:
            self._send()
            ended = self._pool.collect(seconds)
            for chunk, outcome in ended:
                job, span = self._running.pop((chunk.job, chunk.start))
                if isinstance(outcome, Reply) and outcome.could_not_load:
                    outcome = self._try_importing(job, chunk, outcome)
                self._receive(job, span, outcome)
            if ended:
                self._send()
        except BrokenProcessPool:
            self._replace_pool()
        self._pumped_at = time.monotonic()

    def _send(self) -> None:
        workers = self._pool.size
        shortest, usual = self._pool.chunk_seconds
        while self._active and len(self._running) < 2 * workers:
            slots = math.ceil(2 * workers / len(self._active))
            job = min(self._active, key=_urgency)
            start, limit = job.next.start, job.limit(slots, shortest)
            if start >= limit:
                del self._active[job]
                continue
            # A second chunk for each worker hides the round trip, but slow items would queue
            # behind one another while another worker is idle.
            if len(self._running) >= workers and job.cost > 2 * usual:
                return
            if self._must_wait_alone(job):
                return
            # Chunks shrink toward the end, so that the workers finish together.
            share = max(math.ceil((limit - start) / slots), int(shortest / job.cost))
            stop = min(start + max(1, min(share, int(usual / job.cost))), limit)
            self._submit(job, job.take(min(stop, job.needed) if start < job.needed else stop))

    def _must_wait_alone(self, job: Job) -> bool:
        """If the pool cannot tell which chunk killed a worker, a suspected chunk runs alone."""
        if not (self._pool.blames_bystanders and self._running):
            return False
        return bool(job.next.deaths) or any(span.deaths for _, span in self._running.values())

    def _submit(self, job: Job, span: Span) -> None:
        number = self._numbers[job]
        self._running[number, span.start] = job, span
        work = job.work if self._shipment is None else self._shipment.parcel
        self._pool.submit(Chunk(self._study, number, work, span.start, span.stop, span.deaths > 0))

    def _receive(self, job: Job, span: Span, outcome: Reply | Lost) -> None:
        self._active[job] = None
        if isinstance(outcome, Lost):
            self._recover(job, span, outcome.how)
            return
        if outcome.met_stray:
            self._warn_of_stray()
        if outcome.count:
            job.timed(outcome.count, outcome.seconds)
            results: list[Any] = pickle.loads(outcome.results)
            job.accept(span.start, results)
        if outcome.failure is not None:
            job.fail(span.start + outcome.count, outcome.failure.rebuild())
        else:
            job.put_back(span._replace(start=span.start + outcome.count))

    def _try_importing(self, job: Job, chunk: Chunk, reply: Reply) -> Reply:
        """Some classes cannot be rebuilt from a copy, so let the workers import them instead."""
        shipment = self._shipment
        if shipment is None or not isinstance(chunk.work, Parcel) or reply.failure is None:
            return reply
        if chunk.work.key != shipment.parcel.key:  # It set out before the last change of plan.
            return Reply()
        error = reply.failure.rebuild()
        if shipment.by_value and self._import_instead(job, error.__cause__ or error):
            return Reply()
        return reply

    def _import_instead(self, job: Job, obstacle: BaseException) -> bool:
        shipment = Shipment(by_value=False)
        try:
            for each in self._numbers:
                shipment.add(each.work)
        except Exception:
            return False
        if not any(piece.sources for piece in shipment.parcel.pieces):
            return False
        self._shipment = shipment
        names = ", ".join(shipment.left_out[:_MOST_NAMED])
        warn(
            f"{job.work.name} cannot be copied to workers as it is ({obstacle}). They import your "
            "files afresh, and take the present values of your variables"
            f"{f', except {names}' if names else ''}. Any other change since the import does not "
            "reach them. To avoid this, create what cannot be copied inside the model.",
            UserWarning,
        )
        return True

    def _warn_of_stray(self) -> None:
        if not self._has_warned_of_stray:
            self._has_warned_of_stray = True
            warn(
                "A replication of a study that has ended is still running on a thread, and uses "
                "the global generator of random or numpy.random. Until it ends, it can change the "
                "numbers of other models that use them. Use env.stream, or processes for workers.",
                UserWarning,
            )

    def _recover(self, job: Job, span: Span, how: str | None) -> None:
        # Dask has already tried several times before it reports one death.
        attempts = 2 if self._pool.blames_bystanders else _ATTEMPTS
        if how is None:
            job.put_back(span)
        elif span.stop - span.start > 1 or span.deaths + 1 < attempts:
            job.put_back_suspect(span)
        else:
            what = (
                f"Its worker died every time that it ran ({how}). The model may crash Python, "
                "end the process or run out of memory."
            )
            job.fail(span.start, job.work.blame(span.start, what))

    def _replace_pool(self) -> None:
        """A standard process pool is useless after one death, so carry on without it."""
        from desim.execution.workers.local_pool import LocalPool

        self._pool = LocalPool(self._pool.size)
        while self._running:
            self._receive(*self._running.popitem()[1], Lost())
        warn(
            "A process of the executor died, which broke the executor. The study carries on "
            f"with {self._pool.size} workers of its own, and the answer is unchanged.",
            UserWarning,
        )


def _urgency(job: Job) -> tuple[bool, int]:
    start = job.next.start
    return start >= job.needed, start
