"""A series estimate of the score -f'/f of standardised errors (Lee and Robinson 2020)."""

from dataclasses import dataclass

import numpy as np

from .._messages import check_choice, check_count
from .._typing import Array
from ..linalg._small import whitener

_MOST_TERMS = 8


def _powers(z: Array, terms: int, basis: str) -> tuple[Array, Array]:
    """The basis functions phi(z)^k for k = 1..terms, and their derivatives."""
    phi, slope = (
        (z, np.ones_like(z)) if basis == "power" else (z / np.hypot(1, z), (1 + z**2) ** -1.5)
    )
    powers = np.vander(phi, terms + 1, increasing=True)
    return powers[:, 1:], powers[:, :-1] * np.arange(1, terms + 1) * slope[:, None]


@dataclass(frozen=True)
class SeriesScore:
    """psi(z) = (phi(z) - centre)' coefficients."""

    basis: str
    centre: Array
    coefficients: Array

    @classmethod
    def fit(cls, z: Array, terms: int | str, basis: str) -> "SeriesScore":
        check_choice("basis", basis, ("bounded", "power"))
        if terms == "auto":
            terms = _cross_validated_terms(z, basis)
        check_count("terms (or 'auto')", terms)
        if int(terms) > min(len(z) // 4, 12):
            raise ValueError(
                f"terms={terms} is too many for {len(z)} observations: use at most "
                f"{min(len(z) // 4, 12)}, or 'auto'."
            )
        return cls._solve(*_powers(z, int(terms), basis), basis)

    @classmethod
    def _solve(cls, values: Array, slopes: Array, basis: str) -> "SeriesScore":
        centre = values.mean(axis=0)
        root = whitener((values - centre).T @ (values - centre) / len(values), 1e-13)
        return cls(basis, centre, root @ (root.T @ slopes.mean(axis=0)))

    @property
    def terms(self) -> int:
        return len(self.coefficients)

    def __call__(self, z: Array) -> Array:
        return (_powers(z, self.terms, self.basis)[0] - self.centre) @ self.coefficients


def _cross_validated_terms(z: Array, basis: str) -> int:
    """The fewest terms within one standard error of the best mean(psi^2 - 2 psi')."""
    most = max(1, min(_MOST_TERMS, len(z) // 15))
    values, slopes = _powers(z, most, basis)
    # Folds go by rank, so that the order of the rows cannot matter.
    folds = np.argsort(np.argsort(z)) % 10
    losses = np.zeros((most, len(z)))
    for fold in range(folds.max() + 1):
        held = folds == fold
        kept_values, kept_slopes = values[~held], slopes[~held]
        for terms in range(1, most + 1):
            score = SeriesScore._solve(kept_values[:, :terms], kept_slopes[:, :terms], basis)
            psi = (values[held, :terms] - score.centre) @ score.coefficients
            losses[terms - 1, held] = psi**2 - 2 * slopes[held, :terms] @ score.coefficients
    excess = losses - losses[losses.mean(axis=1).argmin()]
    return int(np.argmax(excess.mean(axis=1) <= excess.std(axis=1) / np.sqrt(len(z)))) + 1
