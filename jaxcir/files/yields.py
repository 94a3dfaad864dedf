"""What a reading of a table gave, by which a user can tell a right one from a wrong one."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from jaxcir.files.options import Mend
from jaxcir.files.sources.cells import listing

_MOST_SHOWN = 8


class Series(NamedTuple):
    """One group's counts, [occasion, class], or None if it has a fault; and its rows."""

    labels: Mapping[str, str]
    counts: np.ndarray | None
    rows: Sequence[int] = ()


class Yield(NamedTuple):
    """`source` says where the counts came from. It `is_guessed` if only their values suggest that they are removals."""

    series: Sequence[Series]
    source: str
    is_guessed: bool = False
    rivals: Sequence[Mend] = ()  # other readings that are as plausible

    @property
    def counts(self) -> list[np.ndarray]:
        return [one.counts for one in self.series if one.counts is not None]

    def is_same_as(self, other: "Yield") -> bool:
        return len(self.counts) == len(other.counts) and all(map(np.array_equal, self.counts, other.counts))

    def __str__(self) -> str:
        sound = [(one.labels, one.counts) for one in self.series if one.counts is not None]
        labels, counts = next((one for one in sound if len(one[1]) > 1), sound[0])
        cells = (" + ".join(f"{x:.10g}" for x in row) if len(row) < 4 else f"{row.sum():.10g}" for row in counts)
        shown = f"{listing(cells, _MOST_SHOWN)} from {self.source}"
        if len(self.series) == 1:
            return f"one group, with {shown}"
        faulty = f", of which {n:,} cannot be read" if (n := len(self.series) - len(sound)) else ""
        first = "the first" if counts is self.series[0].counts else "the first with two passes"
        return f"{len(self.series):,} groups{faulty}; {first} ({describe(labels)}) has {shown}"


def describe(labels: Mapping[str, str]) -> str:
    return listing((f"{column}: {text or '(empty)'}" for column, text in labels.items()), _MOST_SHOWN)
