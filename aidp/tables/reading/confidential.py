"""The one door to the protected counts. `make lint` lists the modules that may open it."""

from aidp.tables.reading._parts import PartOpener
from aidp.tables.reading._reader import Reader
from aidp.tables.reading._tabulate import tabulate

__all__ = ["PartOpener", "Reader", "tabulate"]
