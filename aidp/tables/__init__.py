"""Release a table of counts whose chosen totals stay exact.

A table flows one way: `reading`, `measuring`, `estimating`, `writing`. `parts` takes a folder
along the same path. Only the names in `__all__` are public; the others serve the command.
"""

from aidp.tables._prepare import Outline, prepare
from aidp.tables._publish import publish
from aidp.tables._published import Release, load
from aidp.tables._release import release
from aidp.tables.model import Settings, as_names, key_arguments, listing, plural
from aidp.tables.planning import Plan, plan, plan_table
from aidp.tables.reading import tabulate

__all__ = ["Plan", "Release", "load", "plan", "release"]
