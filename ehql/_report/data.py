"""What went into a fit: the table, its missing values, and what was known from outside."""

from ehql._fit import Fit, nonignorable
from ehql._outside.auxiliary import is_empty
from ehql._report.figures import known
from ehql._report.page import Html, facts, folded, note, table, tag
from ehql._report.patterns import UNSURE, complete_rows, patterns, states
from ehql._report.structure import rows_of
from ehql._report.summary import column_rows
from ehql._report.words import count

NOT_GIVEN = "not given"
UNFOLDED_COLUMNS = 25


def the_data(fit: Fit, source: str | None) -> list[Html]:
    (rows, columns), complete = fit.data.shape, complete_rows(fit)
    size = f"{count(rows, 'row')} and {count(columns, 'column')}"
    size += f", {len(fit.variables):,} of them in the model" * (len(fit.variables) < columns)
    cases = f"{count(complete, 'row')} ({complete / rows:.1%}), with every modelled value"
    cases += " that applies to them" * bool(fit.structure.applies)
    design = {"Weights": fit.structure.weights, "Clusters": fit.structure.cluster}
    header, *lines = column_rows(fit)
    listed = [table(list(header), lines)]
    if nonignorable(fit):
        listed.append(note("Nonignorable means missing not at random."))
    if any((cells == UNSURE).any() for cells in states(fit).values()):
        listed.append(
            note(
                "Where it is not known whether a value applies, counts are means over imputations."
            )
        )
    return [
        facts(
            {"Source": (source or "").strip() or NOT_GIVEN, "Size": size, "Complete cases": cases}
            | {role: str(name) for role, name in design.items() if name is not None}
        ),
        tag("h3", "Missing values by column"),
        *(
            listed
            if len(lines) <= UNFOLDED_COLUMNS
            else [folded(f"All {columns} columns", *listed)]
        ),
        *patterns(fit),
    ]


def known_values(fit: Fit) -> list[Html]:
    rows = []
    for variable in fit.variables:
        for aux in fit.aux.get(variable.name, ()):
            taken = "as exact" if aux.sample_size is None else "with its sampling error"
            if aux.informative and not variable.aux_used:
                taken = "not used, but for any bounds"
            if not is_empty(aux):
                what = known(aux) + rows_of(fit, variable.name)
                rows.append([str(variable.name), what, taken, aux.source or NOT_GIVEN])
    if not rows:
        return [tag("p", "Nothing was known from outside the data.")]
    return [table(["column", "the population has", "taken", "source"], rows)]
