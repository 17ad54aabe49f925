"""One map over this process, a pool of local processes, or a Dask cluster. Light to import."""

import logging
import multiprocessing
import os
import pickle
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass
from typing import Any

from threadpoolctl import threadpool_limits

from mictime.errors import InputError
from mictime.threads import use_one_blas_thread

Task = tuple[Any, ...]
CONNECT_TIMEOUT_S = 10


@dataclass(frozen=True)
class Crash:
    """Stands in for the value of a task whose worker died."""

    message: str = "its worker process died, perhaps for lack of memory; try fewer --workers"


def map_unordered(
    function: Callable[..., Any], tasks: Sequence[Task], *, workers: int = 1, scheduler: str | None = None
) -> Iterator[tuple[int, Any]]:
    """Yield ``(index, function(*tasks[index]))`` as each task ends.

    `function` must be importable by the workers. Its exceptions are raised here. Every task runs with one
    BLAS thread, so its value does not depend on where it ran.
    """
    if not tasks:
        return
    if scheduler is not None:
        yield from _map_on_cluster(function, tasks, scheduler)
    elif workers > 1 and len(tasks) > 1:
        yield from _map_on_processes(function, tasks, min(workers, len(tasks)))
    else:
        with threadpool_limits(1):
            yield from enumerate(function(*task) for task in tasks)


def _call(function: Callable[..., Any], task: Task) -> Any:
    use_one_blas_thread()  # for libraries that the task has yet to load
    threadpool_limits(1)
    return function(*task)


def _map_on_processes(
    function: Callable[..., Any], tasks: Sequence[Task], workers: int
) -> Iterator[tuple[int, Any]]:
    """Each worker is a pool of one, so that a crash costs only the task that it was running."""
    waiting = list(range(len(tasks)))[::-1]
    idle = [_new_worker() for _ in range(workers)]
    running: dict[Future[Any], tuple[int, ProcessPoolExecutor]] = {}
    try:
        while waiting or running:
            while waiting and idle:
                index, worker = waiting.pop(), idle.pop()
                running[worker.submit(_call, function, tasks[index])] = index, worker
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                index, worker = running.pop(future)
                crashed = isinstance(future.exception(), BrokenProcessPool)
                idle.append(_new_worker() if crashed else worker)
                yield index, Crash() if crashed else future.result()
    finally:
        for worker in idle + [worker for _, worker in running.values()]:
            worker.shutdown()


def _new_worker() -> ProcessPoolExecutor:
    return ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _start_worker)


def _start_worker() -> None:
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # Ctrl-C ends a worker at once, with no traceback
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _map_on_cluster(
    function: Callable[..., Any], tasks: Sequence[Task], scheduler: str
) -> Iterator[tuple[int, Any]]:
    try:
        from distributed import Client, KilledWorker, as_completed
    except ImportError:
        raise InputError(
            "--scheduler needs the cluster extra; add it with: pip install 'dask[distributed]'"
        ) from None
    try:
        client = Client(scheduler, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"cannot reach a Dask scheduler at {scheduler!r} ({error}); "
            "start one with `dask scheduler` and give the address that it prints"
        ) from error
    with client:
        if not client.nthreads():  # a cluster may start them on demand
            logging.getLogger(__name__).warning("The Dask scheduler has no workers yet; waiting for one")
        futures = [
            client.submit(pickle.loads, pickle.dumps(_Packed(function, task)), pure=False) for task in tasks
        ]
        indices = {future.key: index for index, future in enumerate(futures)}
        for future in as_completed(futures, loop=client.loop):
            try:
                yield indices[future.key], pickle.loads(future.result())
            except ImportError as error:
                raise InputError(
                    f"a Dask worker cannot run mictime ({error}); install this version of it on every worker"
                ) from None
            except KilledWorker:
                yield indices[future.key], Crash()
            except CancelledError:
                raise InputError(f"lost the Dask scheduler at {scheduler!r}; run again to resume") from None


class _Packed:
    """A task that runs when it is unpickled, so that Dask handles only bytes.

    The scheduler then needs no mictime, and a worker that lacks it fails the task like any other. Nor can
    Dask look inside tuples and dataclasses for work of its own.
    """

    def __init__(self, function: Callable[..., Any], task: Task) -> None:
        self.function, self.task = function, task

    def __reduce__(self) -> tuple[Any, ...]:
        return _call_packed, (self.function, self.task)


def _call_packed(function: Callable[..., Any], task: Task) -> bytes:
    return pickle.dumps(_call(function, task))
