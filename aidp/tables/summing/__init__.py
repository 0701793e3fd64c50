"""Add the cells of a release into groups, with their errors. It sees only what was published."""

from aidp.tables.summing._sums import bias_of, conditions_of, sum_release
