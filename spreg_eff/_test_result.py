"""The one result type of every hypothesis test."""

from dataclasses import dataclass

from scipy import special

from ._messages import check_choice
from ._report import Report, ShowsSummary, number

ALTERNATIVES = ("two-sided", "larger", "smaller")


@dataclass(frozen=True, repr=False)
class TestResult(ShowsSummary):
    """The outcome of a hypothesis test.

    Attributes
    ----------
    statistic, pvalue : float
    df : int
        The number of restrictions.
    method, null, alternative : str
    note : str
        Anything that a reader should know, or empty.
    fell_back : bool
        Whether a refined test had to give way to a plainer one; `note` says why.

    Examples
    --------
    >>> import spreg_eff as se
    >>> data = se.datasets.columbus()
    >>> test = (
    ...     se.SAR.from_formula("CRIME ~ INC + HOVAL", data.frame, w=data.w)
    ...     .fit()
    ...     .lr_test("lambda = 0")
    ... )
    >>> round(test.statistic, 2), test.df, test.null
    (9.97, 1, 'lambda = 0')
    """

    __test__ = False  # not a test case, whatever pytest makes of the name

    statistic: float
    pvalue: float
    df: int
    method: str
    null: str
    alternative: str = "two-sided"
    note: str = ""
    fell_back: bool = False

    def summary(self) -> Report:
        """The test as a small table."""
        facts = [
            ("Null", self.null),
            ("Alternative", self.alternative),
            ("Statistic", number(self.statistic)),
            ("Restrictions", str(self.df)),
            ("p-value", number(self.pvalue)),
        ]
        return Report(self.method, facts, notes=[self.note] if self.note else [])


def chi2_test(statistic: float, df: int, method: str, null: str, note: str = "") -> TestResult:
    return TestResult(
        float(statistic),
        float(special.chdtrc(df, max(statistic, 0))),
        int(df),
        method,
        null,
        note=note,
    )


def tail_probability(below: float, above: float, alternative: str) -> float:
    check_choice("alternative", alternative, ALTERNATIVES)
    both = min(2 * min(below, above), 1.0)
    return float({"two-sided": both, "larger": above, "smaller": below}[alternative])


def normal_test(
    statistic: float, alternative: str, method: str, null: str, note: str = ""
) -> TestResult:
    pvalue = tail_probability(special.ndtr(statistic), special.ndtr(-statistic), alternative)
    return TestResult(float(statistic), pvalue, 1, method, null, alternative, note)
