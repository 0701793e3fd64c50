"""Noise laws that keep linear invariants. Their public names are in `aidp`."""
