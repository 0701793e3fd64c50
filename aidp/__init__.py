"""Differential privacy that keeps chosen totals exact."""
