"""Keep an executor busy, and pass on each result as soon as it is known."""

import contextlib
import queue
from collections import defaultdict, deque
from collections.abc import Callable, Iterable
from typing import Any

from jsppa._sweep.executors import Backend
from jsppa._sweep.job import Jobs, Reply, records
from jsppa._sweep.plan import Plan
from jsppa._sweep.results import Record, Result

# Batches find their size in a few steps, and little is sent only to come back undone.
_GROWTH = 1.25


class Dispatcher:
    """Runs `entries` of a plan on a backend, with a bounded number in flight.

    An entry is an index into the plan's flattened ``[point, sample, algorithm]``. `record` takes
    the index of a point, and results there.
    """

    def __init__(
        self,
        plan: Plan,
        backend: Backend,
        entries: Iterable[int],
        record: Callable[[int, list[Record]], None],
    ) -> None:
        self._plan, self._backend, self._record = plan, backend, record
        self._names = list(plan.settings["methods"])
        self._per_point = plan.settings["drops"] * len(self._names)
        self._waiting = deque(entries)
        self._running: dict[Any, list[int]] = {}
        self._done: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._suspects: set[int] = set()
        self._batch_size = 1

    def run(self) -> None:
        """Run them all. If anything stops this, what has finished is still recorded."""
        try:
            while self._waiting or self._running:
                self._fill()
                # The timeout lets Ctrl-C through on every platform.
                with contextlib.suppress(queue.Empty):
                    self._collect(self._done.get(timeout=0.2))
        finally:
            self._abandon()

    def _fill(self) -> None:
        room, waiting = self._backend.room(), self._waiting
        while waiting and len(self._running) < room:
            size = min(self._batch_size, len(waiting) // room)
            entries = [waiting.popleft()]
            # A batch stays within `size` samples, as all between its ends are sent.
            end = entries[0] + size * len(self._names)
            for _ in range(0 if entries[0] in self._suspects else size - 1):
                if not entries[-1] < waiting[0] < end or waiting[0] in self._suspects:
                    break
                entries.append(waiting.popleft())
            batch = [
                Jobs(self._plan.sources[point].part(jobs[0][0], jobs[-1][0] + 1), jobs)
                for point, jobs in self._by_point(entries).items()
            ]
            future = self._backend.submit(batch)
            self._running[future] = entries
            future.add_done_callback(self._done.put)

    def _by_point(self, entries: list[int]) -> dict[int, list[tuple[int, str]]]:
        names, count, jobs = self._names, len(self._names), defaultdict(list)
        for entry in entries:
            point, place = divmod(entry, self._per_point)
            jobs[point].append((place // count, names[place % count]))
        return jobs

    def _collect(self, future: Any) -> None:
        """Record what a batch has done, and put the rest of it back at the head of the queue."""
        entries = self._running[future]
        try:
            reply = future.result()
        except self._backend.crash as error:
            reply = self._after_crash(entries, error)
        done = 0
        for results in reply:  # Those of one grid point.
            self._record(entries[done] // self._per_point, results)
            done += sum(len(record.samples) for record in results)
        del self._running[future]
        self._waiting.extendleft(reversed(entries[done:]))
        self._resize_batches(done, whole=done == len(entries))

    def _after_crash(self, entries: list[int], error: Exception) -> Reply:
        """The batch may be innocent, so each job gets a second chance, alone, before it fails."""
        if entries[0] not in self._suspects:
            self._suspects.update(entries)
            return []
        [[(sample, name)]] = self._by_point(entries).values()
        cause = "its process died" if hasattr(error, "last_worker") else str(error)
        return [list(records(name, [sample], [Result("failed", message=cause)], keep=False))]

    def _resize_batches(self, done: int, whole: bool) -> None:
        """Send a little more than a worker got through before its batch's time was up."""
        size = int(done * _GROWTH) + 1
        if whole:  # However small it was, it says nothing against the size.
            size = max(size, self._batch_size)
        self._batch_size = min(size, self._backend.largest_batch)

    def _abandon(self) -> None:
        finished = [future for future in self._running if future.done()]
        for future in self._running.keys() - finished:
            with contextlib.suppress(Exception):
                future.cancel()
        for future in finished:
            # The error that brought us here is the one to report.
            with contextlib.suppress(Exception):
                if not future.cancelled() and future.exception() is None:
                    self._collect(future)
