"""Spreading work over processes."""

import signal
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future
from contextlib import contextmanager
from typing import Any, TypeVar

T = TypeVar("T")


def cores() -> int:
    """The cores that this process may use."""
    import loky

    return int(loky.cpu_count())


def _leave_interrupts_to_the_parent() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)


@contextmanager
def local_pool(workers: int) -> Iterator[Executor]:
    """Worker processes that stay warm between calls, and need no `__main__` guard in the user's script."""
    import loky

    pool = loky.get_reusable_executor(
        workers, timeout=20, initializer=_leave_interrupts_to_the_parent, env={"OPENBLAS_NUM_THREADS": "1"}
    )
    try:
        yield pool
    except BaseException:
        pool.shutdown(kill_workers=True)
        raise


def in_order(
    pool: Executor, function: Callable[..., T], calls: Iterable[tuple[Any, ...]], ahead: int
) -> Iterator[T]:
    """The results of `function(*call)` in order, with at most `ahead` of them under way."""
    waiting: deque[Future[T]] = deque()
    try:
        for call in calls:
            waiting.append(pool.submit(function, *call))
            if len(waiting) >= ahead:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
    finally:
        for future in waiting:
            future.cancel()
