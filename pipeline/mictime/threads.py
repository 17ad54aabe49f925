"""How many threads and processes to use. Imports nothing slow, so that it can act before numpy loads."""

import os
from contextlib import AbstractContextManager, nullcontext

BLAS_VARIABLES = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


def use_one_blas_thread() -> None:
    """Keep BLAS libraries loaded from now on to one thread. More only slow small matrices down."""
    os.environ.update(dict.fromkeys(BLAS_VARIABLES, "1"))


def one_blas_thread() -> AbstractContextManager[object]:
    """A context in which the BLAS libraries of a user's own program keep to one thread.

    More only slow matrices this small, and would make the last digits depend on their number.
    """
    if all(os.environ.get(name) == "1" for name in BLAS_VARIABLES):
        return nullcontext()
    from threadpoolctl import threadpool_limits

    return threadpool_limits(1, "blas")


def usable_cores() -> int:
    """The number of cores that this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
