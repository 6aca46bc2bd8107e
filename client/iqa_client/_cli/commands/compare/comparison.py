"""The paired statistics of two sets of scores."""

import math
from collections import Counter
from dataclasses import dataclass
from typing import Self

import numpy as np

from iqa_client._cli.commands.compare.pairing import Entry, Pair, Side, pair_up


@dataclass(frozen=True)
class Comparison:
    """Means, `interval` and `wins` are of the pairs in which both images have a score."""

    a: Side
    b: Side
    pairs: list[Pair]
    """Those with both scores, from the greatest loss to the greatest gain."""
    unscored: list[Pair]
    only_a: list[Entry]
    only_b: list[Entry]
    mean_a: float
    mean_b: float
    difference: float
    interval: tuple[float, float] | None
    """Student's 95% interval for the mean difference. None for a single pair."""
    wins: float
    losses: float

    @classmethod
    def of(cls, a: Side, b: Side) -> Self:
        """Pair the two sides and compare them, or raise `ValueError` if no pair has two scores."""
        for side in (a, b):
            if not side.entries:
                raise ValueError(f"{side.path}: holds no images")
        matched, only_a, only_b = pair_up(a, b)
        if not matched:
            raise ValueError(
                f"no image of A has a partner of the same name in B: A has {only_a[0].source}, "
                f"and B has {only_b[0].source}"
            )
        unscored = [pair for pair in matched if pair.difference is None]
        pairs = [pair for pair in matched if pair.difference is not None]
        if not pairs:
            raise ValueError("in no pair do both images have a score: they are blank or unreadable")
        pairs.sort(key=lambda pair: pair.difference or 0)
        before, after = np.array([(pair.a.score, pair.b.score) for pair in pairs]).T
        change, interval = after - before, None
        mean = float(change.mean())
        if len(pairs) > 1:
            margin = t_critical(len(pairs) - 1) * float(change.std(ddof=1)) / math.sqrt(len(pairs))
            interval = mean - margin, mean + margin
        means = float(before.mean()), float(after.mean())
        shares = float(np.mean(change > 0)), float(np.mean(change < 0))
        return cls(a, b, pairs, unscored, only_a, only_b, *means, mean, interval, *shares)

    def fault_counts(self) -> dict[str, tuple[int, int]]:
        """Return how many paired images have each fault in A and in B, greatest rise first."""
        readable = [p for p in self.pairs + self.unscored if not (p.a.has_error or p.b.has_error)]
        in_a = Counter(label for pair in readable for label in pair.a.faults)
        in_b = Counter(label for pair in readable for label in pair.b.faults)
        labels = sorted(in_a | in_b, key=lambda label: (in_a[label] - in_b[label], label))
        return {label: (in_a[label], in_b[label]) for label in labels}

    def failure(self, tolerance: float) -> str | None:
        """Return why B counts as worse than A, if it does."""
        if round(-self.difference, 3) > tolerance:
            return f"B's mean is {-self.difference:.2f} points lower than A's"
        # Left out of the means, a black frame would otherwise pass for no change.
        blank = [p for p in self.unscored if p.a.score is not None and not p.b.has_error]
        return f"{len(blank):,} of B's images lost all that there was to judge" if blank else None


def t_critical(degrees: int) -> float:
    """Return the 97.5th percentile of Student's t with that many degrees of freedom."""
    # With t = sqrt(degrees) * tan(angle), the density is proportional to cos(angle)^(degrees - 1).
    edges = np.linspace(0, min(math.pi / 2, 10 / math.sqrt(degrees)), 10_001)
    mass = np.cumsum(np.cos((edges[:-1] + edges[1:]) / 2) ** (degrees - 1))
    return math.sqrt(degrees) * math.tan(np.interp(0.95 * mass[-1], mass, edges[1:]))
