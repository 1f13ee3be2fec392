"""Whether a panel has entity effects, and whether they can be taken as random."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from .._messages import announce
from .._test_result import TestResult, chi2_test, normal_test
from .._typing import Array
from ..estimators._estimate import Estimate
from ..estimators._ml import find_peaks
from ..exceptions import IdentificationError, UnsupportedError
from ..filters import Autoregressive
from ..group_effects import KINDS
from ..group_effects._dummies import DummyEffects, Grouping
from ..likelihood._core import Likelihood, constant_in
from ..likelihood._information import fisher_information
from ..likelihood._problem import Problem
from ..likelihood._restriction import Restriction
from ..linalg._small import inverse, least_squares, whitener
from ..sample._recipe import NONE, Recipe
from ..sample._sample import Sample
from ..sample._span import Span
from ._rounding import check_rounding
from ._specification import Tests, as_table, partialled


def _with_effects(sample: Sample, name: str, extra: tuple[Grouping, ...] = ()) -> Sample:
    """The sample with these entity effects, and with its other effects as they are."""
    effects = sample.as_dummies()
    others = tuple(item for item in effects.groupings if item is not effects.of_entities)
    named = KINDS[name](effects.units, effects.periods)
    return replace(sample, effects=DummyEffects(named, effects.coverage, others + extra))


def _orthonormal(sample: Sample) -> tuple[Sample, Array]:
    """The same model on orthonormal regressors, and the matrix that takes the slopes there.

    No test here depends on that choice, but a raw year's square would leave them mostly rounding.
    """
    seen = sample.observed
    triangle = np.asarray(np.linalg.qr(seen.without_effects(seen.x), mode="r"))
    return replace(sample, x=sample.x @ np.linalg.inv(triangle)), triangle


def random_effects_tests(problem: Problem) -> pd.DataFrame:
    """Baltagi, Song and Koh's (2003) score tests, in the likelihood of Baltagi's form."""
    _check_testable(problem)
    sample, _ = _orthonormal(_with_effects(_with_constant(problem.sample), "pooled"))
    problem = replace(problem, sample=sample, error_filter=Autoregressive if sample.w else None)
    announce(check_rounding(problem))  # the outcome's level, which entity effects had removed
    pooled = problem.lik
    random = replace(problem, sample=_with_effects(sample, "random")).lik
    at = random.at
    entity = [at.entity.start]
    error = list(range(at.error.start, at.error.stop))

    def fitted(lik: Likelihood, held: list[int]) -> Array:
        peak = find_peaks(lik, Restriction.none(lik.count).holding(held, 0.0))[0]
        if not peak.converged or peak.at_bound[at.spatial].any():
            raise UnsupportedError(
                "test_random_effects needs fits with interior maxima, and one has none. Check W "
                "and the model."
            )
        return np.append(peak.params, [0.0] * (random.count - lik.count))

    def deviates(params: Array, *tests: tuple[list[int], list[int]]) -> list[float]:
        lik = random.accurate_at(params)
        score = lik.score(params)
        information = fisher_information(lik, params)
        parts = (partialled(score, information, tested, ignored) for tested, ignored in tests)
        return [float(value[0] / np.sqrt(variance[0, 0])) for value, variance in parts]

    def upper(z: float) -> TestResult:
        return normal_test(z, "larger", "LM test", "no entity effects")

    def either(z: float) -> TestResult:
        return normal_test(z, "two-sided", "LM test", "no spatial error correlation")

    if not error:
        return as_table({"lm_entity": upper(*deviates(fitted(pooled, []), (entity, [])))})
    of_entity, of_error = deviates(fitted(pooled, error), (entity, error), (error, entity))
    joint = max(of_entity, 0) ** 2 + max(of_error, 0) ** 2
    # Each part is zero half of the time, so the null is a mixture of chi-squares.
    mixture = special.chdtrc(1, joint) / 2 + special.chdtrc(2, joint) / 4 if joint else 1.0
    with_entity = fitted(random, error)
    on_boundary = entity * (not with_entity[at.entity].any())
    rows: Tests = {
        "lm_entity": upper(of_entity),
        "lm_error": either(of_error),
        "lm_joint": TestResult(joint, float(mixture), 2, "LM test", "neither of the two"),
        "conditional_lm_error": either(*deviates(with_entity, (error, on_boundary))),
        "conditional_lm_entity": upper(*deviates(fitted(pooled, []), (entity, []))),
    }
    return as_table(rows)


def _check_testable(problem: Problem) -> None:
    sample = problem.sample
    if np.bincount(sample.observed.unit).max() < 2:
        raise UnsupportedError("test_random_effects needs a panel with several periods.")
    has_one_matrix = len(sample.m or sample.w) <= 1
    if sample.dynamics or sample.var_weights or not (problem.lik.is_normal and has_one_matrix):
        raise UnsupportedError(
            "test_random_effects is for a static panel with normal errors of one variance, and "
            "one W. Build the model without dynamic, dist and var_weights."
        )
    effects = sample.as_dummies()
    if any(item.holds(sample.unit, sample.cells) for item in effects.absorbed):
        raise UnsupportedError("absorb= takes the entity effects up. Test the model without it.")


def _with_constant(sample: Sample) -> Sample:
    """The intercept that entity effects absorbed, unless other effects take its place."""
    pooled = _with_effects(sample, "pooled").effects
    if pooled.absorbs_intercept or "entity" not in sample.effects.terms:
        return sample
    if sample.effects.is_random or constant_in(sample.x) is not None:
        return sample
    constant = Recipe.of([NONE])
    if sample.regimes is not None:
        constant = constant.by_regime(len(sample.regimes.levels))
        sample = _only(sample, np.flatnonzero(sample.recipe.source != NONE))
    recipe = Recipe(*map(np.concatenate, zip(constant, sample.recipe, strict=True)))
    return sample.made_from(sample.sources, recipe)


def _only(sample: Sample, columns: Array) -> Sample:
    return sample.made_from(sample.sources, sample.recipe.take(columns))


def hausman_test(problem: Problem, estimate: Estimate) -> TestResult:
    """The slopes under fixed and random effects, with both covariances at the latter's fit."""
    at = problem.lik.at
    design, triangle = _orthonormal(problem.sample)
    fitted = np.append(triangle @ estimate.params[at.beta], estimate.params[at.beta.stop :])
    lik = problem.on_same_weights(design, problem.dist).lik.accurate_at(fitted)
    sample = _with_effects(problem.sample, "entity")
    seen = sample.observed
    kept = Span(seen, seen.x).independent(np.arange(len(seen.names)))
    if not len(kept):
        raise IdentificationError(
            "test_hausman compares slopes, and no regressor varies over time. Add one that does."
        )
    sample, _ = _orthonormal(_only(sample, kept))
    fixed = replace(problem, sample=sample).lik
    effects = problem.sample.as_dummies()
    moves_effects = effects.spills_over and lik.error.count and effects.coverage.is_stacked
    if moves_effects or not fixed.has_likelihood:
        raise UnsupportedError(
            "With gaps or a changing W the two fits of this model cannot be contrasted. Add each "
            "regressor's entity mean to the formula, and test those with wald_test (Mundlak 1978)."
        )
    peak = find_peaks(fixed)[0]

    # Fixed effects identify these combinations of the slopes: themselves, as a rule.
    combinations = least_squares(*(seen.without_effects(s.observed.x) for s in (sample, design)))
    slopes = combinations @ fitted[at.beta]
    covariance = inverse(fisher_information(lik, fitted))[at.beta, at.beta]
    efficient = combinations @ covariance @ combinations.T

    # Beside the random effects, which then add nothing, so that any probes are the same in both.
    entities = (sample.as_dummies().groupings[0],)
    padded = _with_effects(sample, str(effects.name), entities)
    params = np.append(slopes, estimate.params[at.beta.stop :])
    information = fisher_information(
        replace(problem, sample=padded).lik.accurate_at(params), params
    )
    consistent = inverse(information[:-1, :-1])[: len(kept), : len(kept)]

    root = whitener(consistent, 1e-15)
    gains, directions = np.linalg.eigh(root.T @ (consistent - efficient) @ root)
    is_gain = gains > 1e-7  # a period dummy has no variation between units to gain from
    if not is_gain.any():
        raise IdentificationError(
            "The fixed and random effects fits use the same information here, so there is nothing "
            "to contrast. Add a regressor whose mean differs between the entities."
        )
    gaps = (peak.params[: len(kept)] - slopes) @ root @ directions[:, is_gain]
    statistic = np.sum(gaps**2 / gains[is_gain])
    null = "the entity effects are uncorrelated with the regressors"
    return chi2_test(statistic, is_gain.sum(), "Hausman test of random against fixed effects", null)
