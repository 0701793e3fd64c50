"""Release a table of counts whose chosen totals stay exact.

`_pipeline` takes every table one way: `reading`, `measuring`, `estimating`, `files`. Only the
names in `__all__` are public; the others serve the command.
"""

from aidp.tables._destinations import InMemory, ToFiles
from aidp.tables._functions import plan, release
from aidp.tables._pipeline import Destination, Drawing, Job, run_plan, run_release
from aidp.tables._published import Release, load
from aidp.tables.planning import Plan
from aidp.tables.reading.confidential import tabulate

__all__ = ["Plan", "Release", "load", "plan", "release"]
