"""Compare a run's numbers with the tracked ones. The first line of the output is the answer."""

import math
import tomllib
from collections.abc import Iterator
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

from experiments.job import Job, Record, load

TRACKED = Path(__file__).with_name("numbers")
_TOLERANCES = tomllib.loads(Path(__file__).with_name("tolerances.toml").read_text(encoding="utf-8"))
_ABSENT = "(absent)"


@dataclass(frozen=True)
class Pair:
    """The value at one path, such as `audit/cases/3/bound`, in this run and as tracked."""

    path: str
    found: Any
    tracked: Any

    def agrees(self) -> bool:
        if not (_is_number(self.found) and _is_number(self.tracked)):
            return type(self.found) is type(self.tracked) and self.found == self.tracked
        rule = _rule(self.path)
        return math.isclose(
            self.found, self.tracked, rel_tol=rule["relative"], abs_tol=rule["absolute"]
        )


def pairs(path: str, found: Any, tracked: Any) -> Iterator[Pair]:
    """Walk two JSON documents together, down to their values or to where their shapes part."""
    if _rule(path).get("skip"):
        return
    if isinstance(found, list) and isinstance(tracked, list):
        found, tracked = dict(enumerate(found)), dict(enumerate(tracked))
    if isinstance(found, dict) and isinstance(tracked, dict):
        for key in tracked | found:
            yield from pairs(f"{path}/{key}", found.get(key, _ABSENT), tracked.get(key, _ABSENT))
    else:
        yield Pair(path, found, tracked)


def compare(results: dict[str, Record], references: dict[str, Record]) -> list[str]:
    """The answer in one line, and then a line for each value that differs."""
    compared: list[Pair] = []
    other_settings = []
    for name, found in results.items():
        if name not in references:
            compared.append(Pair(name, "a result", _ABSENT))
        elif found.get("settings") != references[name].get("settings"):
            other_settings.append(name)
        else:
            compared += pairs(name, found, references[name])
    wrong = [pair for pair in compared if not pair.agrees()]
    left_out = ", ".join(other_settings)
    default = _TOLERANCES["default"]
    within = (
        f"(relative {default['relative']:g} or absolute {default['absolute']:g}; "
        "exceptions in experiments/reference/tolerances.toml)"
    )
    if wrong:
        where = ", ".join(dict.fromkeys(pair.path.partition("/")[0] for pair in wrong))
        answer = (
            f"NO, {len(wrong):,} of {len(compared):,} values differ from the tracked ones, "
            f"in {where}; results/agreement.txt lists them"
        )
    elif not compared:
        answer = "unknown, since every result has other settings than the tracked one"
    elif other_settings:
        answer = f"in part, {len(compared):,} values match the tracked ones {within}"
    else:
        answer = f"yes, all {len(compared):,} values match the tracked ones {within}"
    if other_settings and compared:
        answer += f". Not compared, for their other settings: {left_out}"
    return [
        f"Reproduced: {answer}.",
        *(f"{pair.path}: {pair.found!s:.80} here, {pair.tracked!s:.80} tracked" for pair in wrong),
    ]


def with_tracked_digits(result: Path, folder: Path = TRACKED) -> Record:
    """Load a result. If all its values match the tracked ones, return them as they are tracked.

    The last digits differ between processors, and would change the bytes of an equal figure.
    """
    found, copy = load(result), folder / result.name
    tracked = load(copy) if copy.is_file() else None
    if tracked is None or found.get("settings") != tracked.get("settings"):
        return found
    return tracked if all(pair.agrees() for pair in pairs(result.stem, found, tracked)) else found


def _rule(path: str) -> Record:
    rule = _TOLERANCES["default"]
    for exception in _TOLERANCES["exceptions"]:
        if any(fnmatchcase(path, pattern) for pattern in exception["paths"]):
            rule = rule | exception
    return rule


def _is_number(value: Any) -> bool:
    return type(value) in (int, float)


if __name__ == "__main__":
    job = Job.from_command_line()
    lines = compare(
        {path.stem: load(path) for path in job.inputs},
        {path.stem: load(path) for path in TRACKED.glob("*.json")},
    )
    job.outputs[0].write_text("\n".join(lines) + "\n", encoding="utf-8")
