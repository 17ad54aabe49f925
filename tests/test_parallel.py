import importlib
import operator
import os
import socket
import sys

import pytest

from mictime import parallel
from mictime.errors import InputError
from mictime.parallel import Crash, map_unordered

PAIRS = [(number, 10) for number in range(5)]


@pytest.mark.parametrize("workers", [1, 2])
def test_values_do_not_depend_on_the_number_of_workers(workers):
    found = dict(map_unordered(operator.mul, PAIRS, workers=workers))
    assert found == {0: 0, 1: 10, 2: 20, 3: 30, 4: 40}


def test_a_dying_worker_costs_only_its_own_task():
    tasks = [(abs, -1), (os._exit, 9), (abs, -3), (os.getenv, "OPENBLAS_NUM_THREADS")]
    assert dict(map_unordered(operator.call, tasks, workers=2)) == {0: 1, 1: Crash(), 2: 3, 3: "1"}


def test_a_tasks_exception_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        list(map_unordered(operator.truediv, [(1, 1), (1, 0)], workers=2))


def test_missing_dask_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"cluster extra.*dask\[distributed\]"):
        list(map_unordered(operator.mul, PAIRS, scheduler="unused"))


def test_absent_scheduler_is_named(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(parallel, "CONNECT_TIMEOUT_S", 0.2)
    with socket.socket() as held:  # our own port, on which nothing listens
        held.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{held.getsockname()[1]}"
        with pytest.raises(InputError, match=f"cannot reach a Dask scheduler at '{address}'"):
            list(map_unordered(operator.mul, PAIRS, scheduler=address))


class NotOnTheWorker:
    def __reduce__(self):
        return importlib.import_module, ("a_package_that_the_worker_lacks",)


def test_a_worker_that_cannot_import_its_task_is_named():
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(n_workers=1, processes=False, dashboard_address=None) as cluster:
        with pytest.raises(InputError, match=r"a Dask worker cannot run mictime.*install"):
            list(map_unordered(id, [(NotOnTheWorker(),)], scheduler=cluster.scheduler_address))
        assert dict(map_unordered(operator.mul, PAIRS[:2], scheduler=cluster.scheduler_address)) == {
            0: 0,
            1: 10,
        }
