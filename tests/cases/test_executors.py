"""Pools and clusters: order, workers that die, and other versions."""

import multiprocessing
import os
import signal
import subprocess
import sys
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import pytest

import specfin as sf
from specfin.cases import executors, flat, scheduler, work
from specfin.cli import main
from specfin.numbers.context import observing
from tests.cases.files import assert_each_row_has_its_own_price, posix, read, spots, write

LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}


@pytest.mark.parametrize("pool", [None, ThreadPoolExecutor, ProcessPoolExecutor])
def test_any_executor_keeps_the_order(cases, output, pool, monkeypatch):
    monkeypatch.setattr(scheduler, "WINDOW", 7)
    executor = pool and pool(2)
    assert sf.batch(spots(cases, 150), output, executor=executor, jobs=2).ok
    assert_each_row_has_its_own_price(output, 150)
    if executor:
        assert executor.submit(abs, -1).result() == 1  # the user's executor is left running
        executor.shutdown()
    assert not multiprocessing.active_children()


def test_a_dead_executor_stops_the_run(cases, output):
    (executor := ThreadPoolExecutor()).shutdown()
    with pytest.raises(sf.SpecfinError, match="run again to resume"):
        sf.batch(spots(cases, 3), output, executor=executor)


@pytest.mark.skipif(multiprocessing.get_start_method() != "fork", reason="the workers must inherit a patch")
def test_a_row_that_kills_its_worker_fails_alone(cases, output, monkeypatch):
    def price(model, claim, spot, **options):
        return os._exit(9) if spot == "5" else sf.price(model, claim, spot, **options)

    monkeypatch.setattr(flat, "price", price)
    summary = sf.batch(spots(cases, 30), output, jobs=2)
    assert summary.failed == 1 and summary.errors[0].startswith("line 6: the worker")
    assert [row["spot"] for row in read(output) if not row["value"]] == ["5"]


@pytest.mark.parametrize("kills", [1, 5])
def test_lost_rows_are_priced_side_by_side_and_no_good_row_fails(cases, output, kills):
    class Dying(ThreadPoolExecutor):
        """Loses each row `kills` times, and lets no first retry end before a second has begun."""

        def submit(self, fn, requests):
            return super().submit(self.run, fn, requests)

        def run(self, fn, requests):
            tries.append(spot := requests[0].case["spot"])
            if tries.count(spot) == 2:
                both.wait(timeout=20)
            if tries.count(spot) <= kills:
                raise OSError("killed")
            return fn(requests)

    tries, both = [], threading.Barrier(2)
    with Dying(2) as executor:
        assert sf.batch(spots(cases, 2), output, executor=executor).ok
    assert len(tries) == 2 * (kills + 1)


@posix
def test_killed_workers_are_replaced(cases, output):
    def kill(stage, done, total):
        children = {child.pid for child in multiprocessing.active_children()} - seen
        if len(children) == 2 and len(seen) < 8:
            seen.update(children)
            os.kill(children.pop(), signal.SIGKILL)

    seen = set()
    with observing(kill):
        assert sf.batch(spots(cases, 200), output, jobs=2).ok
    assert len(seen) == 8
    assert_each_row_has_its_own_price(output, 200)


def test_a_script_needs_no_guard_where_python_does_not_fork(cases, output, tmp_path):
    script = write(
        tmp_path / "script.py",
        "import multiprocessing, specfin",
        "multiprocessing.get_all_start_methods = lambda: ['spawn']",
        f"print(specfin.batch({str(spots(cases, 4))!r}, {str(output)!r}, jobs=2).ok)",
    )
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=100)
    assert (done.stdout, done.stderr) == ("True\n", "")


def test_a_worker_of_another_version_prices_nothing(cases, output, monkeypatch):
    monkeypatch.setattr(work, "__version__", "0.0.1")
    with ThreadPoolExecutor(1) as pool, pytest.raises(sf.SpecfinError, match="a worker has specfin 0.0.1"):
        sf.batch(spots(cases, 2), output, executor=pool)


@posix
def test_dask_finishes_although_a_worker_is_killed(cases, output, capsys):
    distributed = pytest.importorskip("distributed")
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, silence_logs=50, **LOOPBACK) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        victims = list(client.run(os.getpid).values())[:1]

        def kill_on_the_way(stage, done, total):
            if victims and 0 < done < total / 2:
                os.kill(victims.pop(), signal.SIGKILL)

        with observing(kill_on_the_way):
            arguments = [spots(cases, 200), "-o", output, "--scheduler", cluster.scheduler_address]
            assert main(["batch", *map(str, arguments)]) == 0
        assert not victims
        assert_each_row_has_its_own_price(output, 200)

        client.run(lambda: setattr(__import__("specfin"), "__version__", "0.0.1"))
        assert main(["batch", *map(str, arguments)]) == 1
        assert "a worker has specfin 0.0.1" in capsys.readouterr().err


def test_dask_with_no_workers_says_so(cases, capsys, monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(executors, "PATIENCE", 0.1)
    with distributed.LocalCluster(n_workers=0, silence_logs=50, **LOOPBACK) as cluster:
        assert main(["batch", str(spots(cases, 1)), "--scheduler", cluster.scheduler_address]) == 1
    assert "error: the Dask cluster has no workers" in capsys.readouterr().err


def test_a_missing_dask_says_how_to_install_it(cases, capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert main(["batch", str(spots(cases, 1)), "--scheduler", "unused"]) == 2
    assert (
        capsys.readouterr().err
        == 'error: --scheduler needs Dask: in a clone of specfin, run pip install ".[dask]"\n'
    )
