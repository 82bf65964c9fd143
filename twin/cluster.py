"""Workers on other machines, through dask.distributed."""

import logging
import pickle
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Executor, Future
from contextlib import contextmanager
from typing import Any

from twin.errors import InputError
from twin.work import note, program

_CONNECT_SECONDS = 10
_RECOUNT_SECONDS = 5
_LOGGERS = ("distributed", "distributed.client")


def _checked(expected: str, call: bytes) -> Any:
    """A worker with other code could give other numbers. The call stays packed until that is ruled out."""
    if program() != expected:
        cause = f"a worker runs photon-twin {program()}, and this is {expected}; install the same on both"
        raise ConnectionError(cause)
    function, arguments = pickle.loads(call)
    return function(*arguments)


class Cluster(Executor):
    """Workers may come and go: the scheduler gives a lost worker's tasks to the others."""

    def __init__(self, client: Any) -> None:
        self._client, self._executor = client, client.get_executor(pure=False)
        self._threads, self._counted = 0, -float("inf")

    def submit(self, function: Callable[..., Any], /, *arguments: Any) -> Future[Any]:  # type: ignore[override]
        if self._client.status != "running":
            raise CancelledError
        return self._executor.submit(_checked, program(), pickle.dumps((function, arguments)))

    def size(self) -> int:
        """The tasks that can run at once."""
        if time.monotonic() - self._counted > _RECOUNT_SECONDS:
            if self._client.status != "running":
                raise CancelledError
            self._threads, self._counted = sum(self._client.nthreads().values()), time.monotonic()
        return self._threads


@contextmanager
def cluster(address: str) -> Iterator[Cluster]:
    """The workers of the scheduler at an address, or of the one that wrote a scheduler file (*.json)."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError("needs Dask: pip install 'photon-twin[cluster]'", place="scheduler") from None
    if not isinstance(address, str) or not address.strip():
        raise InputError("must be an address, such as tcp://node1:8786", place="scheduler")
    # A lost connection is reported once, below, and not as a page of tracebacks.
    levels = {logger: logger.level for logger in map(logging.getLogger, _LOGGERS)}
    for logger in levels:
        logger.setLevel(logging.CRITICAL)
    try:
        try:
            client = Client(_resolved(address), timeout=_CONNECT_SECONDS, set_as_default=False)
        except (ValueError, TypeError, KeyError) as error:
            raise InputError(f"is no address like tcp://node1:8786 ({error})", address, "scheduler") from None
        except OSError:
            raise ConnectionError(f"no Dask scheduler answers at {address}") from None
        with client:
            pool = Cluster(client)
            if not pool.size():
                note(f"Waiting for workers to join {address}")
            try:
                yield pool
            except CancelledError:
                raise ConnectionError(f"lost the scheduler at {address}") from None
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)


def _resolved(address: str) -> str:
    if not address.endswith(".json"):
        return address
    import json
    from pathlib import Path

    from twin.data.text import read_text

    return json.loads(read_text(Path(address), 1_000_000))["address"]
