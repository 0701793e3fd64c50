"""From a budget to the errors that it gives, and from targets to a budget and its shares."""

from aidp.tables.planning._plan import Plan, plan_table
