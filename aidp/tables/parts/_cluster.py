"""Run tasks on a Dask cluster, and say why when it cannot go on. Dask itself waits for ever."""

import inspect
import logging
import pickle
import queue
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from itertools import count
from typing import Any

import distributed

from aidp._errors import InputError
from aidp.tables.model import reason, warn

# The seconds for which a cluster may stand still: enough for a worker to be restarted.
PATIENCE = 20.0
_ANSWER_SECONDS = 20.0
# A long step can keep a worker from its heartbeat, so it gets as long as Dask itself allows.
_SILENT_SECONDS = 300.0

_LOST = "the connection to the Dask scheduler was lost"
_SAME_DASK = "every machine needs the same versions of Dask and Python"
_END = object()

_EntryPoint = Callable[[bytes, bytes], bytes | str]


class _Client(distributed.Client):
    def __del__(self) -> None:
        """Dask's own would wait on a connection that failed halfway, and print a traceback."""


@contextmanager
def connected(address: str, entry_point: _EntryPoint) -> Iterator["Cluster"]:
    with _quietly():
        try:
            client = _Client(address, set_as_default=False, timeout=_ANSWER_SECONDS)
        except Exception as error:  # another version of Dask may answer anything
            raise InputError(
                f"cannot reach a Dask scheduler at {address}: {reason(error)}. If one runs there, "
                f"{_SAME_DASK}; this is Dask {distributed.__version__}."
            ) from error
        try:
            cluster = Cluster(client, entry_point)
            cluster.wait_until_ready(address)
            yield cluster
        finally:
            with suppress(Exception):
                client.close(timeout=2)


@contextmanager
def _quietly() -> Iterator[None]:
    """Dask prints tables and tracebacks for the failures that are reported here in a line."""
    warnings.filterwarnings("ignore", category=distributed.versions.VersionMismatchWarning)
    previous = logging.root.manager.disable
    logging.disable(logging.CRITICAL)
    try:
        yield
    finally:
        logging.disable(previous)


class Cluster:
    def __init__(self, client: Any, entry_point: _EntryPoint) -> None:
        self._client, self._entry_point = client, entry_point
        self._heartbeats: dict[str, tuple[float, float]] = {}  # the last, and when it was seen here
        self._told: set[str] = set()

    def wait_until_ready(self, address: str) -> None:
        """The first worker may be in a batch queue, so it has all the time it needs."""
        self._check_versions()
        if self._workers():
            return
        for tick in count():
            if tick % 120 == 0:  # each minute, so that a log shows why nothing happens
                warn(f"{address} has no workers yet; waiting for one")
            time.sleep(0.5)
            if self._workers():
                return self._check_versions()

    def map(self, task: Callable[[Any], Any], items: Sequence[Any]) -> Iterator[Any]:
        client, run = self._client, self._entry_point
        packed, packed_items = pickle.dumps(task), list(map(pickle.dumps, items))

        def results() -> Iterator[bytes | str]:
            # The task may hold a long list of areas, so it travels once. Unlike scattered data,
            # the result of a task is made again when the worker that held it dies.
            shared = client.submit(bytes, packed, pure=False)
            futures = client.map(run, [shared] * len(items), packed_items, pure=False)
            for future in distributed.as_completed(futures, loop=client.loop):
                yield future.result()

        for result in self._watched(results()) if items else ():
            if isinstance(result, str):
                raise InputError(
                    f"a worker {result}; install the same aidp[cluster] on every machine, and "
                    "restart the workers"
                )
            if isinstance(value := pickle.loads(result), BaseException):
                raise value
            yield value

    def _watched(self, results: Iterator[Any]) -> Iterator[Any]:
        """Any call to Dask may block, so `results` has a thread, and this one keeps watch."""
        arrived: queue.SimpleQueue[Any] = queue.SimpleQueue()

        def fetch() -> None:
            try:
                for result in results:
                    arrived.put(result)
                arrived.put(_END)
            except BaseException as error:
                arrived.put(_explained(error))

        threading.Thread(target=fetch, daemon=True).start()
        moved = time.monotonic()
        while True:
            try:
                result = arrived.get(timeout=PATIENCE / 20)
            except queue.Empty:
                moved = self._check_progress(moved)
                continue
            if result is _END:
                return
            if isinstance(result, InputError):
                raise result
            yield result
            moved = time.monotonic()

    def _check_progress(self, moved: float) -> float:
        """Given when the cluster was last known to be at work, when it now was."""
        workers, now = self._workers(), time.monotonic()
        for name, worker in workers.items():
            if self._heartbeats.get(name, (None,))[0] != worker["last_seen"]:
                self._heartbeats[name] = worker["last_seen"], now
        heard = {name: self._heartbeats[name][1] for name in workers}
        # A paused worker still finishes the task that it has begun, which may free its memory.
        moved = max([moved, *(heard[name] for name in workers if _is_busy(workers[name]))])
        silent = [name for name in workers if now - heard[name] > PATIENCE * 0.75]
        paused = [name for name in workers if workers[name]["status"] == "paused"]
        if now - moved < PATIENCE:
            if paused:
                self._tell("a Dask worker is short of memory, and takes no new part for now")
            return moved
        if not workers:
            raise InputError("the Dask cluster has no worker left; start one")
        if paused:
            raise InputError(
                f"the Dask worker {paused[0]} has paused for lack of memory; restart it with a "
                "higher --memory-limit, or make the parts smaller"
            )
        if silent and now - moved >= _SILENT_SECONDS:
            raise InputError(f"the Dask worker {silent[0]} has stopped answering; restart it")
        if silent:
            self._tell(f"the Dask worker {silent[0]} does not answer, and may be busy; waiting")
            return moved
        self._tell(
            "no Dask worker is at work on the parts; still waiting. The workers may be unable to "
            "reach each other, and their logs may say why."
        )
        return moved

    def _tell(self, message: str) -> None:
        if message not in self._told:
            self._told.add(message)
            warn(message)

    def _workers(self) -> dict[str, dict[str, Any]]:
        # Later versions of Dask describe only a few workers unless asked for all.
        is_limited = "n_workers" in inspect.signature(self._client.scheduler_info).parameters
        return self._ask("identity", **{"n_workers": -1} if is_limited else {})["workers"]

    def _check_versions(self) -> None:
        here = _versions(distributed.versions.get_versions())
        self._compare("the scheduler", _versions(self._ask("versions")), here)
        if self._workers():
            answers = self._watched(map(self._client.get_versions, [False]))
            for name, answer in next(answers)["workers"].items():
                self._compare(f"the worker {name}", _versions(answer), here)

    @staticmethod
    def _compare(machine: str, there: Sequence[str], here: Sequence[str]) -> None:
        for theirs, ours in zip(there, here, strict=True):
            if theirs != ours:
                raise InputError(f"{machine} has {theirs}, and this is {ours}; {_SAME_DASK}")

    def _ask(self, question: str, **arguments: Any) -> Any:
        try:
            call = getattr(self._client.scheduler, question)
            return self._client.sync(call, callback_timeout=_ANSWER_SECONDS, **arguments)
        except TimeoutError as error:
            raise InputError("the Dask scheduler has stopped answering; restart it") from error
        except (Exception, CancelledError) as error:
            raise (
                _explained(error) if self._client.status == "running" else InputError(_LOST)
            ) from error


def _is_busy(worker: dict[str, Any]) -> bool:
    return bool(worker["metrics"].get("task_counts", {}).get("executing"))


def _versions(report: dict[str, Any]) -> list[str]:
    packages = report["packages"]
    python = ".".join(packages["python"].split(".")[:2])
    return [f"Python {python}", *(f"Dask {packages[name]}" for name in ("distributed", "dask"))]


def _explained(error: BaseException) -> InputError:
    if isinstance(error, distributed.KilledWorker):
        return InputError("one part has ended several workers in turn, perhaps for lack of memory")
    if isinstance(error, CancelledError | OSError):
        return InputError(_LOST)
    return InputError(f"Dask failed ({type(error).__name__}: {reason(error)}); {_SAME_DASK}")
