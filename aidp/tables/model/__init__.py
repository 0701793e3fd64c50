"""What is public of a table: its shape, its names, the choices of its release, and its limits.

`keys` is the one module here that needs Polars, so it is imported by its own name.
"""

from aidp.tables.model import _limits as limits
from aidp.tables.model._names import (
    GRAND_TOTAL,
    STD_ERROR,
    SUMMARY_LEVEL,
    Names,
    as_names,
    check_names,
    key_arguments,
)
from aidp.tables.model._public_facts import PublicFacts, PublicSummary
from aidp.tables.model._running import Map, Progress, ProgressBar, no_bar
from aidp.tables.model._settings import (
    LEAST_RATIO,
    Arguments,
    Caveat,
    KeySource,
    Provenance,
    Settings,
)
from aidp.tables.model._shape import (
    Attributes,
    Categories,
    ListedCategories,
    Marginal,
    TableShape,
    finest,
    subsets,
)
from aidp.tables.model._strategy import Marginals, Measurements, Strategy
from aidp.tables.model._wording import (
    SPACES,
    held_warnings,
    listing,
    more,
    plain,
    plural,
    quote,
    reason,
    warn,
)
