"""What predicted a column, as a table."""

from collections.abc import Hashable, Iterator

import numpy as np
import pandas as pd

from ehql._base.errors import EhqlError
from ehql._chained.design.penalties import Family
from ehql._chained.design.terms import Specification
from ehql._chained.posterior import ChainedFit
from ehql._chained.spec import Label, TableModel
from ehql._table.variable import Variable
from ehql.interfaces.regressions import DUMMY, HINGE, PRODUCT

HEADINGS = ["term", "kind", "columns", "reason", "shrinkage"]


def terms(fit: ChainedFit, variable: Variable) -> pd.DataFrame:
    """Of its fullest regressions. A factor has several, whose shrinkage is averaged."""
    if (model := fit.posterior.model) is None:
        raise EhqlError(
            f"This fit was made by ehql {fit.run.version}, which did not keep its terms. Impute "
            "again to see them."
        )
    column = model.columns.get(variable.name)
    if column is None or not column.regressions:
        cause = "is computed from others" if len(variable.holes) else "has no missing values"
        raise EhqlError(f"{variable.name!r} {cause}, so it has no regression.")
    asked = "predictors" if variable.name in fit.structure.predictors else "analysis"
    rows = [
        row
        for each in column.regressions[column.fullest]
        for row in _rows(each, model, fit.structure.cluster, asked)
    ]
    if column.linked and model.outcome is not None:
        for each in model.outcome.specifications:
            rows += [
                (term, kind, read, f"{why}, in the outcome's regression", shrunk)
                for term, kind, read, why, shrunk in _rows(
                    each, model, fit.structure.cluster, "analysis"
                )
                if variable.name in read
            ]
    table = pd.DataFrame(rows, columns=HEADINGS).astype({"shrinkage": float})
    return table.groupby(HEADINGS[:-1], sort=False, as_index=False).mean()


def _rows(
    specification: Specification, model: TableModel, cluster: Hashable, asked: str
) -> Iterator[tuple[str, str, tuple[Hashable, ...], str, float]]:
    """One for each group of terms that share a penalty."""
    made, groups, labels = specification.terms, specification.groups, list[Label]()
    inputs = model.labels
    for kind, first, second in zip(made.kinds, made.first, made.second, strict=True):
        if kind == HINGE:
            labels.append((f"curve({inputs[made.first[first]][2][0]})", "curve", labels[first][2]))
        elif kind == PRODUCT:
            (a, _, left), (b, _, right) = labels[first], labels[second]
            labels.append((f"{a}:{b}", "product", tuple(dict.fromkeys(left + right))))
        else:
            labels.append(inputs[first])
    labels += [(f"spread({labels[t][0]})", "spread", labels[t][2]) for t in made.spread]
    assert groups.shrinkage is not None
    for k, family in enumerate(groups.families):
        own = np.flatnonzero(groups.members == k)
        label = (
            (f"(1 | {cluster})", "random", (cluster,)) if own[0] >= len(labels) else labels[own[0]]
        )
        # A dummy for every level is one more than the rows can tell.
        spare = own[0] < len(made.kinds) and made.kinds[own[0]] == DUMMY and len(own) > 1
        shrunk = max(groups.shrinkage[own].sum() - spare, 0) / (len(own) - spare)
        why = "main effect" if label[1] == "linear" else "automatic"
        why = asked if groups.named[own].any() else "cluster" if family == Family.CLUSTER else why
        yield label[0], label[1], label[2], why, float(shrunk)
