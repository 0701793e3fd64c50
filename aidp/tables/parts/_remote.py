"""What a Dask worker runs. Tasks and results travel as bytes, which Dask never opens.

Dask would otherwise unpickle aidp's objects on the scheduler and between workers, where a missing
or different aidp ends in silence or in a traceback.
"""

import pickle
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path

from aidp._errors import ConvergenceError, InputError
from aidp.tables.model import reason
from aidp.tables.parts._digests import digest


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
