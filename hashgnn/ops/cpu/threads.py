"""The threads that kernels run on.

Numba's own `parallel=True` is not used: it kills forked DataLoader workers, aborts when called
from several threads, and brings a second OpenMP runtime beside torch's. A `ThreadPoolExecutor`
takes about as long to hand over a task as the shorter kernels take to run.
"""

import atexit
import contextvars
import os
import queue
import threading
from collections.abc import Callable, Iterable
from typing import TypeVar

import torch
from torch import Tensor

T = TypeVar("T")
R = TypeVar("R")

# True inside `each`, where all threads are busy and so kernels run serially.
_alone = contextvars.ContextVar("alone", default=False)


class _Offer:
    """A task that a pool thread runs, unless the caller withdraws it before it starts."""

    def __init__(self, work: Callable[[], None]) -> None:
        self.work: Callable[[], None] | None = work
        self.error: BaseException | None = None
        self.busy = threading.Lock()

    def take(self) -> None:
        with self.busy:
            try:
                if self.work is not None:
                    self.work()
            except BaseException as error:
                self.error = error
            self.work = None

    def withdraw(self) -> None:
        """Cancel the task, or wait for it to finish if a thread has already started it."""
        with self.busy:
            self.work = None


class _Pool:
    """Daemon threads, started on demand, that run the offers in one queue."""

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self.offers: queue.SimpleQueue[_Offer] = queue.SimpleQueue()
        self.size = 0
        self.taken: set[_Offer] = set()

    def offer(self, work: Callable[[], None], count: int) -> list[_Offer]:
        while self.size < count:
            self.size += 1
            threading.Thread(target=self._serve, name="hashgnn", daemon=True).start()
        made = [_Offer(work) for _ in range(count)]
        for offer in made:
            self.offers.put(offer)
        return made

    def settle(self) -> None:
        """Wait for work that an interrupted caller left running. It would abort Python's exit."""
        for offer in self.taken.copy():
            offer.withdraw()

    def _serve(self) -> None:
        while True:
            offer = self.offers.get()
            self.taken.add(offer)
            offer.take()
            self.taken.discard(offer)


_pool = _Pool()
atexit.register(_pool.settle)
if hasattr(os, "register_at_fork"):  # A child inherits the pool but not its threads.
    os.register_at_fork(after_in_child=_pool.reset)


def thread_count() -> int:
    """How many threads the calling one may share its work among, itself included."""
    return 1 if _alone.get() else torch.get_num_threads()


def together(work: Callable[[], None], threads: int) -> None:
    """Call `work` in this thread and in up to `threads - 1` pool threads, and wait for them.

    A pool thread takes part only if it is free before this thread's call returns. An error in any
    thread is raised here.
    """
    offers = _pool.offer(work, threads - 1)
    try:
        work()
    finally:
        for offer in offers:
            offer.withdraw()
    for offer in offers:
        if offer.error is not None:
            raise offer.error


def each(anchor: Tensor, work: Callable[[T], R], items: Iterable[T], count: int) -> list[R]:
    threads = thread_count()
    # Too few items to balance among threads. Run them in turn, each with parallel kernels.
    if count < 2 * threads:
        return [work(item) for item in items]
    waiting, lock, failed = enumerate(items), threading.Lock(), threading.Event()
    context, results = contextvars.copy_context(), {}

    def drain() -> None:
        own = context.copy()
        own.run(_alone.set, True)
        try:
            while not failed.is_set():
                with lock:
                    task = next(waiting, None)
                if task is None:
                    return
                results[task[0]] = own.run(work, task[1])
        except BaseException:
            failed.set()
            raise

    together(drain, threads)
    return [results[number] for number in range(len(results))]
