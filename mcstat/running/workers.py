"""Advancing several jobs side by side, in short turns."""

import heapq
import threading
import time
from collections.abc import Callable, Sequence
from typing import Protocol

from mcstat.running.interrupts import on_interrupt

TURN_SECONDS = 0.1
_FIRST_TURN_SECONDS = 0.003  # turns grow with the run, so that even in a short one the workers finish together


class Job(Protocol):
    """Work that can be done in pieces, with a result that does not depend on where they end."""

    @property
    def remaining(self) -> int: ...

    def advance(self, seconds: float) -> None:
        """Work for about this long, or until done or halted."""

    def halt(self) -> None:
        """End the present turn as soon as possible. It is called from another thread or a signal handler."""


def available_cores() -> int:
    """The cores that this process may use, given its affinity and any container limit."""
    from joblib import cpu_count  # slow to import

    return cpu_count()


class _Schedule:
    """Gives the next turn to the job that has most left, so that all are about level if the run is cut short."""

    def __init__(self, jobs: Sequence[Job]) -> None:
        self._jobs = jobs
        self._waiting = sorted((-job.remaining, index) for index, job in enumerate(jobs) if job.remaining)
        self._began = time.perf_counter()
        self._lock = threading.Lock()
        self.is_stopped = False
        self.errors: dict[int, BaseException] = {}

    def stop(self) -> None:
        self.is_stopped = True
        for job in self._jobs:
            job.halt()

    def work(self, after_turn: Callable[[], None] = lambda: None) -> None:
        while not self.is_stopped:
            with self._lock:
                if not self._waiting:
                    return
                index = heapq.heappop(self._waiting)[1]
            job = self._jobs[index]
            try:
                job.advance(min(TURN_SECONDS, _FIRST_TURN_SECONDS + (time.perf_counter() - self._began) / 8))
            except BaseException as error:
                if not isinstance(error, KeyboardInterrupt):
                    self.errors[index] = error
                self.stop()
            if job.remaining:
                with self._lock:
                    heapq.heappush(self._waiting, (-job.remaining, index))
            after_turn()


def run_jobs(jobs: Sequence[Job], workers: int, report: Callable[[], None]) -> None:
    """Advance the jobs until all are done or Ctrl-C is pressed, calling `report` about ten times a second.

    The calling thread is one of the workers. If a job raises, the others are halted and its error is raised.
    """
    schedule = _Schedule(jobs)
    threads = [threading.Thread(target=schedule.work, daemon=True) for _ in range(min(workers, len(jobs)) - 1)]

    def wait(report: Callable[[], None]) -> None:
        for thread in threads:
            while thread.is_alive():
                thread.join(TURN_SECONDS)
                report()

    with on_interrupt(schedule.stop):
        try:
            for thread in threads:
                thread.start()
            schedule.work(report)
            wait(report)
        except BaseException as error:
            schedule.stop()
            wait(lambda: None)
            if not isinstance(error, KeyboardInterrupt):
                raise
    if schedule.errors:
        raise schedule.errors[min(schedule.errors)]
