"""The values of the constants with their standard errors, and what the readings leave open."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from inlm_fem.pde.uncertainty import Uncertainty
from inlm_fem.pde.unknowns import Unknowns

_INSEPARABLE = 0.9999  # a correlation
_PART_OF_A_NULL_VECTOR = 1e-3


class Constants:
    """One entry for each constant number. `std` is infinite where the readings say nothing."""

    def __init__(self, unknowns: Unknowns, x: np.ndarray, uncertainty: Uncertainty | None) -> None:
        self._blocks = [block for block in unknowns.constants for _ in range(block.space.size)]
        self._own = own = x[unknowns.field_size :]
        self._values = np.array([b.values(v) for b, v in zip(self._blocks, own, strict=True)])
        self._asked = [i for i, block in enumerate(self._blocks) if not block.is_auxiliary]
        self._groups: list[np.ndarray] = []
        covariance = np.full((len(own), len(own)), np.nan)
        if uncertainty:
            covariance = uncertainty.covariance
            self._groups = _linked(uncertainty.undetermined)
        std = np.sqrt(covariance.diagonal())
        self._correlations = covariance / np.outer(*[np.where(std > 0, std, np.nan)] * 2)
        for group in self._groups:
            std[group] = np.inf
            self._correlations[group] = self._correlations[:, group] = np.nan
        self._std = std * np.where([block.log for block in self._blocks], self._values, 1)

    def values(self) -> dict[str, dict[str, float]]:
        """In the user's units."""
        return {
            self._name(i): {"value": float(self._values[i]), "std": float(self._std[i])}
            for i in self._asked
        }

    def correlations(self) -> dict[str, dict[str, float]]:
        return {
            self._name(i): {self._name(j): float(self._correlations[i, j]) for j in self._asked}
            for i in self._asked
        }

    def warnings(self) -> Iterator[str]:
        advice = "Give one of them under [constants], or add readings of another kind."
        for group in (group for group in self._groups if set(group) & set(self._asked)):
            *others, last = dict.fromkeys(map(self._name, group))
            if others:
                yield (
                    f"The readings cannot tell {', '.join(others)} and {last} apart: only a "
                    f"combination of them is determined. {advice}"
                )
            else:
                yield f"The readings do not depend on {last}, so its value means nothing."
        for i, j in combinations(self._asked, 2):
            if abs(correlation := self._correlations[i, j]) > _INSEPARABLE:
                yield (
                    f"The readings can hardly tell {self._name(i)} and {self._name(j)} apart: "
                    f"their correlation is {correlation:.6f}. {advice}"
                )
        for i in self._asked:
            block = self._blocks[i]
            if block.bounds and self._own[i] in np.ravel(block.bounds):
                yield (
                    f"{block.name} ended on its bound, {self._values[i]:.6g}. The readings ask for "
                    "a value beyond it, and its standard error does not apply."
                )

    def _name(self, index: int) -> str:
        return self._blocks[index].name


def _linked(null_vectors: np.ndarray) -> list[np.ndarray]:
    """The groups of constants that can change together without any effect."""
    from scipy.sparse.csgraph import connected_components

    if not null_vectors.size:
        return []
    links = np.abs(null_vectors.T @ null_vectors) > _PART_OF_A_NULL_VECTOR**2
    labels, is_free = connected_components(links)[1], links.diagonal()
    return [np.flatnonzero(is_free & (labels == label)) for label in np.unique(labels[is_free])]
