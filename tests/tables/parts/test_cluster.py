"""Real Dask schedulers and workers, all on the loopback address."""

import os
import signal
import subprocess
import sys
import time
from contextlib import nullcontext
from pathlib import Path
from types import SimpleNamespace

import polars as pl
import pytest

from aidp import InputError
from aidp.tables.parts import _remote, workers

STATES = 6

# The worker that first reaches the third part is killed, with that part's cells written.
WORKER = """
import asyncio, os, signal, sys
from distributed import Worker
from aidp.tables.parts import _draw

def write_json(record, file, write=_draw.write_json):
    if record["certificate"]["error"]["town"]["nodes"] == 4 and not os.path.exists("killed"):
        open("killed", "x").close()
        os.kill(os.getpid(), signal.SIGKILL)
    write(record, file)

async def work():
    async with Worker(
        sys.argv[1], nthreads=1, host="127.0.0.1", dashboard=False,
        dashboard_address="127.0.0.1:0", local_directory=".",
    ) as worker:
        await worker.finished()

_draw.write_json = write_json
asyncio.run(work())
"""


@pytest.fixture
def cluster(tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr("aidp.tables.parts._cluster.PATIENCE", 300)  # for a busy machine
    (home := tmp_path / "workers").mkdir()
    with distributed.LocalCluster(
        n_workers=0,
        host="127.0.0.1",
        scheduler_kwargs={"dashboard": False},
        dashboard_address="127.0.0.1:0",
    ) as scheduler:
        command = [sys.executable, "-c", WORKER, scheduler.scheduler_address]
        processes = [subprocess.Popen(command, cwd=home) for _ in range(2)]
        try:
            scheduler.wait_for_workers(2, timeout=120)
            yield scheduler.scheduler_address, processes
        finally:
            for worker in processes:
                worker.kill()
                worker.wait()


@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
def test_a_cluster_that_loses_a_worker_gives_the_local_result(nation, cluster):
    address, processes = cluster
    nation.save(nation.rows.with_columns(pl.col("town").replace("t6", "t6 ")))
    local = nation.release("-o local --seed 1")
    remote = nation.release(f"-o remote --seed 1 --scheduler {address}")
    assert {worker.poll() for worker in processes} == {None, -signal.SIGKILL}
    assert nation.contents("remote") == nation.contents("local")
    assert remote.stdout == local.stdout.replace("local", "remote")
    assert "Warning: 4.csv: row 14" in remote.stderr

    nation.file("s0").write_text("region,state,town,sex,pop\nN,s0,t0,f,-1\n")
    assert "Error: 9.csv: row 2" in nation.release(f"-o bad --scheduler {address}", 1).stderr
    assert not Path("bad").exists()


def test_without_dask_the_message_names_the_extra(nation, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert "aidp[cluster]" in nation.release("-o out --scheduler 127.0.0.1:1", 1).stderr


@pytest.fixture
def small():
    """A scheduler and one worker in this process."""
    with pytest.importorskip("distributed").LocalCluster(
        n_workers=1,
        threads_per_worker=1,
        processes=False,
        protocol="tcp://",
        host="127.0.0.1",
        scheduler_kwargs={"dashboard": False},
        dashboard_address="127.0.0.1:0",
        memory_limit=0,
    ) as cluster:
        yield cluster


def test_the_curator_is_warned_of_a_shift_on_a_worker(nation, small, monkeypatch):
    """The worker shares this process, and so a projection that is wrong on purpose."""
    monkeypatch.setattr(
        "aidp.tables.estimating._estimate.make_nonnegative",
        lambda fit, estimates, _: estimates[fit.table.cells][..., ::-1].clip(0),
    )
    flags = f"-o out --real --nonnegative --seed 1 --scheduler {small.scheduler_address}"
    assert "Warning: removing the negative values moved 'town" in nation.release(flags).stderr


def pause(cluster):
    async def set_status():
        cluster.workers[0].status = type(cluster.workers[0].status).paused

    cluster.sync(set_status)


def leave(cluster):
    cluster.sync(cluster.workers[0].close)


@pytest.mark.filterwarnings("ignore:a Dask worker is short of memory")
@pytest.mark.parametrize(
    ("mishap", "message"), [(leave, "no worker left"), (pause, "paused for lack of memory")]
)
def test_a_cluster_that_cannot_go_on_says_why(small, monkeypatch, mishap, message):
    with workers(small.scheduler_address) as run:
        assert sorted(run(abs, [-2, 1])) == [1, 2]
        mishap(small)
        while any(w.status.name == "running" for w in list(small.scheduler.workers.values())):
            time.sleep(0.01)
        monkeypatch.setattr("aidp.tables.parts._cluster.PATIENCE", 0.5)
        with pytest.raises(InputError, match=message):
            list(run(abs, [1]))


@pytest.mark.filterwarnings("ignore:the Dask worker w does not answer")
@pytest.mark.parametrize(
    ("beats", "seconds", "message"), [(1, 900, None), (0, 290, None), (0, 310, "stopped answering")]
)
def test_a_long_task_is_told_from_a_frozen_worker(monkeypatch, beats, seconds, message):
    module, clock = pytest.importorskip("aidp.tables.parts._cluster"), [0]
    cluster, moved = module.Cluster(None, None), 0
    state = {"status": "running", "metrics": {"task_counts": {"executing": 1}}}
    cluster._workers = lambda: {"w": state | {"last_seen": beats * clock[0]}}
    monkeypatch.setattr(module, "time", SimpleNamespace(monotonic=lambda: clock[0]))
    with pytest.raises(InputError, match=message) if message else nullcontext():
        for second in range(seconds + 1):
            clock[0] = second
            moved = cluster._check_progress(moved)
    assert moved == seconds * beats


def test_a_cluster_without_workers_says_so_each_minute(small, monkeypatch):
    leave(small)
    while small.scheduler.workers:
        time.sleep(0.01)
    waited = []

    def sleep(seconds):
        waited.append(seconds)
        if sum(waited) > 90:
            raise KeyboardInterrupt

    monkeypatch.setattr("aidp.tables.parts._cluster.time", SimpleNamespace(sleep=sleep))
    with (
        pytest.warns(UserWarning, match="no workers yet") as caught,
        pytest.raises(KeyboardInterrupt),
    ):
        workers(small.scheduler_address).__enter__()
    assert sum("no workers yet" in str(each.message) for each in caught) == 2


def test_another_version_of_dask_is_named(nation, small):
    report = small.scheduler.handlers["versions"]()
    report["packages"]["distributed"] = "2001.1"
    small.scheduler.handlers["versions"] = lambda packages=None: report
    refusal = nation.release(f"-o out --scheduler {small.scheduler_address}", 1).stderr
    assert refusal.startswith("Error: the scheduler has Dask 2001.1, and this is Dask 20")


def test_a_worker_without_aidp_can_say_so():
    task = pytest.importorskip("cloudpickle").dumps(_remote.entry_point())
    program = "import sys, pickle; sys.modules['aidp'] = None\n"
    program += "print(pickle.load(sys.stdin.buffer)(b'', b''))"
    done = subprocess.run([sys.executable, "-c", program], input=task, capture_output=True)
    assert done.stdout.startswith(b"cannot import aidp")


def test_other_code_under_the_same_version_draws_nothing(monkeypatch):
    run = _remote.entry_point()
    monkeypatch.setattr(_remote, "CODE", (_remote.CODE[0], "another digest"))
    assert "other code under the same version" in run(b"", b"")
