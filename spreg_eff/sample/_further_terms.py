"""Terms that `durbin` names and the formula lacks, so that only their lags enter."""

from collections.abc import Sequence
from typing import Any

import pandas as pd
import patsy

from .._messages import listing
from ..exceptions import DataError
from ._design import Design
from ._expressions import variables
from ._formula import explained


def further_terms(text: str, lacking: Sequence[Any], frame: pd.DataFrame) -> tuple[str, ...]:
    """Their names as patsy spells them."""
    description = patsy.ModelDesc.from_formula(text)
    found = []
    for name in map(str, lacking):
        code = f"Q({name!r})" if name in frame.columns and not name.isidentifier() else name
        with explained(code, frame):
            parsed = patsy.ModelDesc.from_formula(code)
            terms = [term for term in parsed.rhs_termlist if term.factors]
            is_outcome = any(_reads(term) == _reads(description.lhs_termlist[0]) for term in terms)
        if is_outcome:
            raise DataError(
                f"durbin names the outcome, in {name!r}. Its lag is no regressor like the others: "
                "use a model that has it, such as SAR or SDM."
            )
        if parsed.lhs_termlist or len(terms) != 1 or terms[0] in description.rhs_termlist:
            raise DataError(
                f"durbin names {name!r}, which is not in the model. List single terms, and spell "
                f"these as here: {listing(term.name() for term in description.rhs_termlist)}."
            )
        found.append(terms[0].name())
    return tuple(dict.fromkeys(found))


def _reads(term: Any) -> set[str]:
    return {name for factor in term.factors for name in variables(factor.code)} - {"np", "pd"}


def check_coding(design: Design, wider: Design) -> None:
    """patsy codes a factor by which other terms there are, so a further one can change that."""
    further = wider.only_lagged.tolist()
    own = {name for j, name in enumerate(wider.names) if j not in further}
    if changed := sorted(own - set(design.names)):
        raise DataError(
            f"The further terms in durbin change how the formula is coded, to {listing(changed)}. "
            "Make their dummies columns of the data, and list those."
        )
