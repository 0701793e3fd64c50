"""The command line that every script of the workflow shares, and its random streams."""

import argparse
import json
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

Record: TypeAlias = dict[str, Any]


@dataclass(frozen=True)
class Job:
    settings: Record
    inputs: list[Path]
    outputs: list[Path]

    @classmethod
    def from_command_line(cls) -> "Job":
        parser = argparse.ArgumentParser()
        parser.add_argument("--settings", type=json.loads, default={})
        parser.add_argument("--inputs", type=Path, nargs="*", default=[])
        parser.add_argument("--outputs", type=Path, nargs="+", required=True)
        return cls(**vars(parser.parse_args()))


def stream(settings: Record, name: str) -> np.random.Generator:
    """The generator for one use: a function of the root seed and `name`, not of job order."""
    seed = np.random.SeedSequence(settings["seed"], spawn_key=tuple(name.encode()))
    return np.random.default_rng(seed)


def load(path: Path) -> Any:
    return json.loads(path.read_text(encoding="utf-8"))


def save_numbers(compute: Callable[..., Record]) -> None:
    """Save `compute(settings, *inputs)` as JSON, with the settings that gave it."""
    job = Job.from_command_line()
    numbers = {"settings": job.settings} | compute(job.settings, *job.inputs)
    text = json.dumps(numbers, indent=1, allow_nan=False, default=lambda array: array.tolist())
    job.outputs[0].write_text(text + "\n", encoding="utf-8")
