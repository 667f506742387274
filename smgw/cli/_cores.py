"""Verifies a large evidence file on all of a computer's cores."""

import gc
import multiprocessing
import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor, Future, ProcessPoolExecutor
from contextlib import contextmanager, suppress
from functools import partial
from typing import TypeVar

from cryptography import x509

from audit.verifier import Evidence, verify
from audit.witnesses import Anchors

T = TypeVar("T")

# A process is worth starting for this much of a file.
_BYTES_PER_PROCESS = 2 * 1024 * 1024
# More would wait for the one that rebuilds the tree.
_MOST_PROCESSES = 8


def verify_on_all_cores(
    file: bytes, trusted: Sequence[x509.Certificate], anchors: Anchors
) -> Evidence:
    processes = min(_usable_cores(), len(file) // _BYTES_PER_PROCESS, _MOST_PROCESSES)
    # Millions of small objects stay alive to the end; looking for cycles among them is futile.
    gc.disable()
    try:
        if processes > 1:
            # Where processes or threads cannot be had, as under a limit, this one does it all.
            with suppress(OSError, RuntimeError), _pool(processes) as pool:
                return verify(file, trusted, anchors, spread=partial(_spread, pool, 2 * processes))
        return verify(file, trusted, anchors)
    finally:
        gc.enable()


@contextmanager
def _pool(processes: int) -> Iterator[Executor]:
    others = set(multiprocessing.active_children())
    try:
        with ProcessPoolExecutor(processes, initializer=_serve_the_parent) as pool:
            yield pool
    finally:
        # A pool that has started only partly leaves its workers waiting, and our exit for them.
        for worker in set(multiprocessing.active_children()) - others:
            worker.kill()


def _usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


def _spread(
    pool: Executor, ahead: int, work: Callable[[bytes], T], batches: Iterable[bytes]
) -> Iterator[T]:
    """`Executor.map` would copy all batches at once."""
    running: deque[Future[T]] = deque()
    for batch in batches:
        running.append(pool.submit(work, batch))
        if len(running) > ahead:
            yield running.popleft().result()
    while running:
        yield running.popleft().result()


def _serve_the_parent() -> None:
    """The parent handles Ctrl-C, and however it ends, its workers end too."""

    def end_with_it() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=end_with_it, daemon=True).start()
