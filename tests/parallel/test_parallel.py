"""Tasks are closures, which travel by value: a worker cannot import this file."""

import os
import signal
import subprocess
import sys
import threading
import time
from functools import partial

import numpy as np
import pytest

import bayesfish as bf
from bayesfish.parallel import executor, local
from bayesfish.parallel.executor import cores, run_all


@pytest.fixture(scope="module")
def cluster():
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address="127.0.0.1:0", silence_logs=50
    ) as started:
        yield started


@pytest.fixture(params=["local", "dask"])
def two_workers(request):
    with bf.workers(2 if request.param == "local" else request.getfixturevalue("cluster").scheduler_address):
        yield


def gone(pid, within=20):
    import psutil

    try:
        process = psutil.Process(pid)
        deadline = time.monotonic() + within
        while process.status() != psutil.STATUS_ZOMBIE and time.monotonic() < deadline:
            time.sleep(0.05)
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_every_result_comes_back_under_its_key_from_another_process(two_workers):
    def square(n):
        return n * n, os.getpid(), cores()

    results = dict(run_all({n: partial(square, n) for n in range(25)}, "test"))
    assert {n: result[0] for n, result in results.items()} == {n: n * n for n in range(25)}
    assert os.getpid() not in {result[1] for result in results.values()}
    assert {result[2] for result in results.values()} == {1}


def test_tasks_started_in_a_worker_stay_there(two_workers):
    def outer():
        return {os.getpid(), *dict(run_all({1: os.getpid, 2: os.getpid}, "inner")).values()}

    assert [len(pids) for _, pids in run_all({1: outer, 2: outer}, "outer")] == [1, 1]


def test_a_refusal_in_a_worker_reaches_the_caller(two_workers):
    def refuse():
        raise bf.InputError("no such stock")

    with pytest.raises(bf.InputError, match="no such stock"):
        dict(run_all({1: refuse, 2: int}, "test"))
    assert dict(run_all({1: int, 2: int}, "test")) == {1: 0, 2: 0}


def test_a_workers_notes_are_printed_whole_by_the_parent(two_workers, capsys):
    def chatter(name):
        from bayesfish.common.console import log

        for line in range(3):
            log.info(f"{name} {line}")
            time.sleep(0.01)

    dict(run_all({name: partial(chatter, name) for name in "ab"}, "test"))
    printed = capsys.readouterr().err
    assert "a 0\na 1\na 2\n" in printed and "b 0\nb 1\nb 2\n" in printed


@pytest.mark.parametrize(
    "two_workers", ["local", pytest.param("dask", marks=pytest.mark.slow)], indirect=True
)
def test_a_lost_worker_loses_no_result(two_workers, tmp_path):
    def work(n):
        if n == 3 and not (tmp_path / "died").exists():
            (tmp_path / "died").touch()
            os._exit(1)
        return n

    finished = list(run_all({n: partial(work, n) for n in range(8)}, "test"))
    assert sorted(finished) == [(n, n) for n in range(8)]
    assert (tmp_path / "died").exists()


@pytest.mark.slow
def test_a_task_that_kills_every_worker_is_named_after_the_others_finish():
    tasks = {"fatal": lambda: os._exit(1)} | {n: partial(time.sleep, 0.05) for n in range(4)}
    finished = []
    with bf.workers(2), pytest.raises(bf.InputError, match="took on fatal died"):
        for key, _ in run_all(tasks, "test"):
            finished.append(key)
    assert sorted(finished) == [0, 1, 2, 3]


def test_local_workers_are_reused_and_have_one_thread_for_linear_algebra():
    def about():
        time.sleep(0.05)
        return os.getpid(), os.environ["OPENBLAS_NUM_THREADS"]

    with bf.workers(2):
        seen = {worker for _ in range(3) for _, worker in run_all(dict.fromkeys(range(4), about), "test")}
    assert len(seen) <= 2 and {threads for _, threads in seen} == {"1"}


def test_rounding_does_not_depend_on_where_a_task_runs(two_workers):
    def product():
        tall = np.random.default_rng(1).normal(size=(1500, 111))
        return tall[:, :30].T @ tall[:, 30:]

    elsewhere = dict(run_all({"a": product, "b": product}, "test"))
    with bf.workers(1):
        assert np.array_equal(dict(run_all({"a": product}, "test"))["a"], elsewhere["a"])


def test_no_wait_for_a_worker_is_too_long_for_ctrl_c_on_windows(monkeypatch):
    waits, wait = [], threading.Event.wait

    def watched(event, timeout=None):
        if sys._getframe(1).f_globals["__name__"].startswith("concurrent.futures"):
            waits.append(timeout)
        return wait(event, timeout)

    monkeypatch.setattr(threading.Event, "wait", watched)
    with bf.workers(2):
        assert len(dict(run_all(dict.fromkeys("ab", partial(time.sleep, 0.3)), "test"))) == 2
    assert len(waits) > 1 and max(waits) < 1


def test_the_environment_sets_the_default_and_a_block_overrides_it(monkeypatch):
    monkeypatch.setenv("BAYESFISH_WORKERS", "1")
    tasks = {1: os.getpid, 2: os.getpid}
    assert cores() == 1 and set(dict(run_all(tasks, "test")).values()) == {os.getpid()}
    with bf.workers(2):
        assert os.getpid() not in dict(run_all(tasks, "test")).values()
    monkeypatch.setenv("BAYESFISH_WORKERS", "many")
    with pytest.raises(bf.InputError, match="BAYESFISH_WORKERS"):
        cores()


# Last of those with local workers, since it ends them.
def test_only_a_few_tasks_run_ahead_of_the_caller(two_workers, tmp_path):
    results = run_all({n: (tmp_path / str(n)).touch for n in range(100)}, "test")
    next(results)
    time.sleep(0.3)
    assert len(list(tmp_path.iterdir())) <= 8
    results.close()


@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
def test_a_script_needs_no_main_guard_and_its_workers_die_with_it(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "import os, time\nimport bayesfish as bf\nfrom bayesfish.parallel.executor import run_all\n"
        "print('started', flush=True)\n"
        "with bf.workers(2):\n"
        "    task = lambda: (print(os.getpid(), flush=True), time.sleep(60))\n"
        "    list(run_all({1: task, 2: task}, 'test'))\n"
    )
    with subprocess.Popen([sys.executable, script], stdout=subprocess.PIPE, text=True) as parent:
        started, *pids = (parent.stdout.readline().strip() for _ in range(3))
        parent.send_signal(signal.SIGKILL)
    assert started == "started"
    assert all(gone(int(pid)) for pid in pids)


@pytest.mark.skipif(os.name != "posix", reason="needs process groups")
def test_workers_that_are_still_starting_end_in_silence_at_ctrl_c():
    script = """
import os, signal, time
from bayesfish.parallel import executor, local
try:
    with executor.workers(2), executor.expecting(2, ["pymc"]):
        assert local.is_running()
        time.sleep(0.1)
        os.killpg(0, signal.SIGINT)
        time.sleep(30)
except KeyboardInterrupt:
    print(local.is_running())
"""
    ran = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, start_new_session=True
    )
    assert (ran.stdout, ran.stderr) == ("False\n", "")


@pytest.mark.slow
def test_workers_that_are_left_waiting_end_in_silence():
    script = (
        "import atexit, sys\n"
        "atexit.register(lambda: print(sys.modules['bayesfish.parallel.local'].is_running()))\n"
        "import bayesfish as bf\nfrom bayesfish.parallel.executor import run_all\n"
        "with bf.workers(2): list(run_all({1: int, 2: int}, 'test'))"
    )
    ended = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (ended.returncode, ended.stdout, ended.stderr) == (0, "False\n", "")


def test_by_default_workers_start_only_when_they_would_save_time(monkeypatch):
    monkeypatch.delenv("BAYESFISH_WORKERS", raising=False)
    monkeypatch.setattr(executor, "_available", lambda: 2)
    monkeypatch.setattr(local, "is_running", lambda: False)
    monkeypatch.setattr(local, "run", lambda tasks, most: ((key, "sent") for key in tasks))
    clock = {"wall": 0.0, "busy": 0.0}
    fake = type("time", (), {"perf_counter": lambda: clock["wall"], "process_time": lambda: clock["busy"]})
    monkeypatch.setattr(executor, "time", fake)

    def sent(count, wall, busy):
        def task():
            clock["wall"] += wall
            clock["busy"] += busy

        return [result for _, result in run_all(dict.fromkeys(range(count), task), "test")].count("sent")

    assert sent(5, wall=1, busy=1) == 0
    assert sent(30, wall=1, busy=1) == 28
    assert sent(30, wall=1, busy=2) == 0  # each already keeps both cores busy


@pytest.mark.parametrize("where", [0, -1, 1.5, True, None, "", "no port"])
def test_a_senseless_place_is_refused(where):
    with pytest.raises(bf.InputError), bf.workers(where):
        pass


def test_a_client_is_used_and_left_open(cluster):
    from distributed import Client

    with Client(cluster, set_as_default=False) as client:
        with bf.workers(client):
            assert os.getpid() not in dict(run_all({1: os.getpid, 2: os.getpid}, "test")).values()
        assert client.status == "running"


def test_a_scheduler_that_has_stopped_is_refused(monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr("bayesfish.parallel.cluster._PATIENCE_SECONDS", 0.2)
    with distributed.LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0") as stopped:
        address = stopped.scheduler_address
    with pytest.raises(bf.InputError, match="no Dask scheduler answers"), bf.workers(address):
        pass


@pytest.mark.slow
def test_the_numbers_do_not_depend_on_the_workers(two_workers, stocks):
    def summary():
        return bf.fit(bf.Biomass(), stocks, by="stock", draws=200, chains=2).summary()

    elsewhere = summary()
    with bf.workers(1):
        assert summary().equals(elsewhere)
