"""The certificate: what was done, built from the settings, the keys and the invariants alone."""

import math
from collections.abc import Sequence
from dataclasses import asdict
from importlib.metadata import version
from typing import Any

from aidp.privacy.samplers import Sampler
from aidp.tables.estimating import StandardErrors, counts_every_disclosure
from aidp.tables.measuring import METHODS, Calibration, Guarantee
from aidp.tables.model import Provenance

# Fields may be added under one version. Removing one, or changing its meaning, needs the next.
FORMAT_VERSION = 1

Facts = dict[str, Any]


def certificate(
    guarantee: Guarantee,
    errors: StandardErrors,
    provenance: Provenance,
    *,
    count: str,
    cap: Facts,
    sampler: Sampler,
    disclosed_cells: int,
) -> Facts:
    calibration = guarantee.calibration
    return {
        "format_version": FORMAT_VERSION,
        "aidp_version": version("aidp"),
        "private": sampler.name != "seeded",
        "sampler": sampler.name,
        **({"sampled_by": sorted(sampler.used)} if sampler.used else {}),
        "arithmetic": "exact" if sampler.used else "idealised",
        "nonnegative": bool(calibration.settings.nonnegative),
        "biased": bool(calibration.settings.nonnegative),
        "disclosed_cells": disclosed_cells,
        "disclosed_cells_is_lower_bound": not counts_every_disclosure(
            calibration.settings, errors.table
        ),
        "count": count,
        **asdict(provenance),
        **describe(guarantee, errors),
        **cap,
    }


def describe(guarantee: Guarantee, errors: StandardErrors) -> Facts:
    """The fields that are known before any noise is drawn."""
    calibration, settings = guarantee.calibration, guarantee.calibration.settings
    name = settings.names.name
    invariants = list(map(name, settings.invariants))
    error = {}
    for marginal in settings.measurable:
        variances, repeats = errors.variance(marginal)
        error[name(marginal)] = {
            "nodes": errors.table.size(marginal),
            "rms": math.sqrt((variances.mean(axis=0) * repeats).sum() / max(repeats.sum(), 1)),
            "max": math.sqrt(variances.max(initial=0)),
        }
    return {
        "levels": list(settings.levels),
        **({"by": list(settings.by)} if settings.by else {}),
        **({"listed": list(settings.listed)} if settings.listed else {}),
        **({"overlay": list(settings.overlay)} if settings.overlay else {}),
        "invariant": invariants if len(invariants) > 1 else invariants[0],
        "exact_totals": {name(m): errors.table.size(m) for m in settings.invariants},
        **guarantee.qualifications(),
        "real": bool(settings.real),
        **({"signed": True} if settings.signed else {}),
        **_budget(calibration),
        "neighbours": settings.kind_of_neighbours,
        "contribution": settings.bound,
        "mechanism": settings.mechanism,
        "calibration": METHODS[settings.mechanism],
        "shares": dict(zip(error, settings.marginal_shares().tolist(), strict=True)),
        "sigma": {name(marginal): sigma for marginal, sigma in calibration.deviations.items()},
        "error": error,
    }


def merge_certificates(parts: Sequence[Facts]) -> Facts:
    """The certificate, or the description, of a table from those of its parts."""
    merged: Facts = dict(parts[0], error={})
    for name in parts[0]["error"]:
        errors = [part["error"][name] for part in parts]
        nodes = sum(error["nodes"] for error in errors)
        merged["error"][name] = {
            "nodes": nodes,
            "rms": math.sqrt(math.fsum(e["nodes"] * e["rms"] ** 2 for e in errors) / nodes),
            "max": max(error["max"] for error in errors),
        }
    each = [part["exact_totals"] for part in parts]
    merged["exact_totals"] = {name: sum(own[name] for own in each) for name in each[0]}
    if "keys_from" in merged:
        # The part for listed areas without rows takes its categories from the other parts.
        each = [part["keys_from"] for part in parts]
        merged["keys_from"] = min(each, key=lambda own: list(own.values()).count("list"))
    if "disclosed_cells" in merged:
        merged["disclosed_cells"] = sum(part["disclosed_cells"] for part in parts)
    if "sampled_by" in merged:
        merged["sampled_by"] = sorted({name for part in parts for name in part["sampled_by"]})
    return merged


def _budget(calibration: Calibration) -> Facts:
    settings = calibration.settings
    facts = settings.law.guarantee(settings.budget, calibration.loss)
    if settings.by:
        facts[f"{settings.law.loss_name}_per_record"] = calibration.loss_per_record
    return facts
