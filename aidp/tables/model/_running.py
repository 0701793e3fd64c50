"""How long work is shared out, and how it reports its progress."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any

# Like `map`, but in any order, and a task may run more than once.
Map = Callable[[Callable[[Any], Any], Sequence[Any]], Iterator[Any]]
# It is told how many more steps are done, and of how many in all.
Progress = Callable[[int, int], None]
# It is given a title.
ProgressBar = Callable[[str], AbstractContextManager[Progress]]


def no_bar(title: str) -> AbstractContextManager[Progress]:
    return nullcontext(lambda step, total: None)
