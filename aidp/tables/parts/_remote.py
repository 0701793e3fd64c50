"""Where the parts are worked on: here, one at a time, or by the workers of a Dask cluster.

Tasks and results travel as bytes. Dask would otherwise unpickle aidp's objects on the scheduler
and between workers, where a missing or different aidp ends in silence or in a traceback.
"""

import pickle
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path

from aidp._digests import digest
from aidp._errors import ConvergenceError, InputError
from aidp.tables.model import Map, reason


@contextmanager
def workers(scheduler: str | None) -> Iterator[Map]:
    if scheduler is None:
        yield map
        return
    try:
        import distributed  # noqa: F401
    except ImportError:
        raise InputError(
            "--scheduler needs Dask, which is in the 'cluster' extra. Install aidp[cluster]: "
            'in a clone, run  pip install ".[cluster]"'
        ) from None
    if not scheduler.strip():  # Dask would start a cluster of its own
        raise InputError("--scheduler needs an address, such as tcp://127.0.0.1:8786")
    from aidp.tables.parts._cluster import connected

    with connected(scheduler, entry_point()) as cluster:
        yield cluster.map


def _source_digest() -> str:
    home = Path(__file__).parents[2]
    names = sorted(path.relative_to(home).as_posix() for path in home.rglob("[!.]*.py"))
    own = (name for name in names if not name.startswith("_workflow/"))  # only wheels have that
    return digest((home / name).read_bytes().replace(b"\r\n", b"\n") for name in own)


# Taken on import, since a worker keeps running its old code after an upgrade.
CODE = version("aidp"), _source_digest()


def entry_point() -> Callable[[bytes, bytes], bytes | str]:
    """A local function is sent by value, so it runs without aidp. It may use no global name.

    It returns the result of `perform`, or what is wrong with the worker.
    """
    expected = CODE

    def run(task: bytes, item: bytes) -> bytes | str:
        from importlib import import_module, metadata

        try:
            import_module("aidp")
            if (found := metadata.version("aidp")) != expected[0]:
                return f"has aidp {found}, and this is aidp {expected[0]}"
            remote = import_module("aidp.tables.parts._remote")
            is_same = expected == remote.CODE
        except Exception as error:
            if not (getattr(error, "name", None) or "").startswith("aidp."):
                return f"cannot import aidp ({error})"
            is_same = False
        if not is_same:
            return f"has other code under the same version number, {expected[0]}"
        return remote.perform(task, item)

    return run


def perform(task: bytes, item: bytes) -> bytes:
    """The result of a task, or the error to raise for it."""
    try:
        return pickle.dumps(pickle.loads(task)(pickle.loads(item)))
    except (InputError, ConvergenceError) as error:
        return pickle.dumps(error)
    except MemoryError:
        return pickle.dumps(MemoryError())
    except Exception as error:
        fault = f"a worker failed ({type(error).__name__}: {reason(error)})"
        return pickle.dumps(InputError(f"{fault}; check that its packages are the same as here"))
