"""How many threads and processes to use. Imports nothing slow, so that it can act before numpy loads."""

import os

BLAS_VARIABLES = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


def use_one_blas_thread() -> None:
    """Keep BLAS libraries loaded from now on to one thread. More only slow small matrices down."""
    os.environ.update(dict.fromkeys(BLAS_VARIABLES, "1"))


def usable_cores() -> int:
    """The number of cores that this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
