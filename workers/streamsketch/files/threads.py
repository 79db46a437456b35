"""Work on a file's blocks, side by side."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

from streamsketch.decode.scan import native_by_default

T = TypeVar("T")

_MOST_THREADS = 16  # each holds a block, and more would wait for whoever counts the batches


def in_threads(jobs: Iterable[Callable[[], T]]) -> Iterator[T]:
    """What each gives, in order. Only native code lets threads run side by side."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    threads = min(cores, _MOST_THREADS) if native_by_default() else 1
    waiting: deque[Future[T]] = deque()
    with ThreadPoolExecutor(threads, "decode") as pool:
        for job in jobs:
            waiting.append(pool.submit(job))
            if len(waiting) > threads:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
