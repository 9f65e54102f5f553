"""What is watched of each sweep, and the verdict on it.

The regressions are drawn afresh in every sweep, so a chain remembers its past only through the
imputed cells. Their means, variances, level shares and closest cross-products are what must mix.
"""

from collections.abc import Hashable, Iterator, Mapping

import numpy as np

from ehql._base.arrays import Floats
from ehql._base.spelling import named
from ehql._chained.design.coding import standardising
from ehql._chained.design.table import OUTCOME, Table
from ehql._chained.planning.plan import Plan
from ehql._chained.planning.predictors import owner
from ehql._chained.sampling.gibbs import GibbsStep
from ehql._chained.selection.tilt import Solution, Tilt
from ehql._run.record import Stack
from ehql._run.verdict import Quantity, Verdict, diagnose
from ehql.interfaces.regressions import DUMMY

MOST_SHARES, MOST_PRODUCTS, MOST_COEFFICIENTS = 5, 2, 20
# A search goes on in the next sweep, so it may run out of steps in this share of them.
STALLED = 0.05


class Monitor:
    """A draw has the ``quantities``, then each tilted column's shares by segment.

    Last comes a flag for each of the `searches`: whether it ran out of steps.
    """

    def __init__(self, plan: Plan) -> None:
        self.filled = [v for v in plan.variables if v.name in plan.model.columns and len(v.holes)]
        self.tilts = [tilt for step in plan.steps for tilt in step.solves]
        self.searches = [owner(s.name, plan.study) for s in plan.schedule.fitted] + [
            t.codec.name for t in self.tilts
        ]
        self.quantities: list[Quantity] = []
        self.watched = []
        for variable in self.filled:
            name, codec, column = variable.name, variable.codec, plan.model.columns[variable.name]
            unit = 1.0
            if column.transform is not None and codec.levels is None:
                unit = standardising(codec.magnitudes(column.numbers))[1]
            sizes = (
                None
                if codec.levels is None
                else codec.magnitudes(np.arange(len(codec.levels), dtype=float))
            )
            shares = min(len(column.numbers), MOST_SHARES) * (variable.kind == "categorical")
            partners = _partners(plan, name)
            self.watched.append((name, codec, variable.holes, sizes, unit, shares, partners))
            self.quantities += [Quantity("mean", f"mean({name})", (name,))]
            self.quantities += [Quantity("variance", f"var({name})", (name,))]
            self.quantities += [
                Quantity("share", f"share({name} = {codec.values(np.array([k])).iloc[0]})", (name,))
                for k in range(shares)
            ]
            self.quantities += [
                Quantity("product", f"mean({name} × {other})", (name, other)) for other in partners
            ]
        self.coefficients = _coefficients(plan)
        self.quantities += [
            Quantity("coefficient", f"coefficient({words})", columns)
            for words, columns in self.coefficients.values()
        ]
        for tilt in self.tilts:
            name = tilt.codec.name
            self.quantities += [
                Quantity("tilt", f"tilt({term})", (name,)) for term in term_names(tilt)
            ]

    def observe(
        self,
        table: Table,
        solutions: Mapping[Hashable, Solution],
        samplers: Mapping[Hashable, GibbsStep],
    ) -> list[Floats]:
        found, codings = list[float](), table.frame.codings
        for name, codec, holes, sizes, unit, shares, partners in self.watched:
            numbers = table.numbers[name][holes]
            numbers = numbers[~np.isnan(numbers)]
            x = (
                codec.magnitudes(numbers) / unit
                if sizes is None
                else sizes[numbers.astype(np.intp)]
            )
            count = max(len(numbers), 1)
            mean = x.sum() / count
            x -= mean
            found += [unit * mean, min(unit, 1e150) ** 2 * float(x @ x) / max(count - 1, 1)]
            if shares:
                found += (
                    np.bincount(numbers.astype(np.intp), minlength=shares)[:shares] / count
                ).tolist()
            for other in partners:
                own, theirs = (table.inputs[codings[each].first, holes] for each in (name, other))
                found.append(own @ theirs / len(holes))
        found += [samplers[OUTCOME].models[0].draws[0].theta[k] for k in self.coefficients]
        stalled = [gibbs.stalled for gibbs in samplers.values()]
        last = [solutions[tilt.codec.name] for tilt in self.tilts]
        values = np.concatenate([found, *(each.coefficients for each in last)])
        flags = np.array([*stalled, *(each.stalled for each in last)], dtype=float)
        return [values, *(each.shares for each in last), flags]

    def judge(self, stack: Stack) -> Verdict:
        """A quantity that never varies, in any chain, has nothing to converge to."""
        values = stack.parts[0]
        spread = np.ptp(values, axis=(0, 1))
        varied = spread > 1e-11 * np.abs(values).max(axis=(0, 1))
        varied |= values.shape[0] * values.shape[1] < 2
        return Verdict(diagnose(self.quantities, values), self.quantities, varied, np.inf)

    def stall_warnings(self, stack: Stack) -> Iterator[str]:
        count = len(self.searches) - len(self.tilts)
        for k, share in enumerate(stack.parts[-1].mean(axis=(0, 1)).tolist()):
            name = self.searches[k]
            if share > STALLED and k < count:
                yield (
                    f"The regression for {name!r} did not reach its best fit in {share:.0%} of the "
                    "sweeps, so its imputations may be off. That happens where other columns "
                    f"nearly determine it. Name any that restate it in {named('exclude')}, or "
                    "merge its rare levels."
                )
            elif share > STALLED:
                yield (
                    f"The search for a selection that meets what is known of {name!r} stopped "
                    f"short in {share:.0%} of the sweeps, so its imputations may be off. That "
                    "happens where known values nearly contradict each other or the data. Give "
                    f"fewer, or give their {named('sample_size')}."
                )


def term_names(tilt: Tilt) -> list[str]:
    """Of a tilt's coefficients, as `mechanism` reports them."""
    codec, names = tilt.codec, []
    for g, figure in tilt.terms:
        number = figure.number if figure else tilt.numbers[1] if len(tilt.numbers) == 2 else None
        words = f"{codec.name}" + (
            "" if number is None else f" = {codec.values(np.array([number])).iloc[0]}"
        )
        where = tilt.groups[g].aux.where
        words += "" if where is None else f", where {where}"
        names.append(words if words not in names else f"{words}, entry {g + 1}")
    return names


def _coefficients(plan: Plan) -> dict[int, tuple[str, tuple[Hashable, ...]]]:
    """The analysis's terms in imputed columns, by their place in the ``θ`` of its response."""
    found, outcome = {}, plan.schedule.outcome
    for equation in outcome.patterns[0].equations if outcome else ():
        labels, terms = plan.model.labels, equation.terms
        for t in np.flatnonzero(equation.specification.groups.named).tolist():
            words, _, columns = labels[terms.first[t]]
            if terms.kinds[t] == DUMMY:
                words += (
                    f" = {plan.study.codecs[columns[0]].values(terms.points[t : t + 1]).iloc[0]}"
                )
            if imputed := tuple(name for name in columns if plan.study.open[name].any()):
                found[len(equation.start) + t] = words, imputed
    return dict(list(found.items())[:MOST_COEFFICIENTS])


def _partners(plan: Plan, name: Hashable) -> list[Hashable]:
    """The incomplete columns that are the most closely tied to this one."""
    relations, study = plan.model.relations, plan.study
    if relations is None or name not in relations.names:
        return []
    others = [s.name for s in plan.steps if s.name != name and s.name in relations.names]
    others.sort(key=lambda other: -relations.tie(name, other))
    return [other for other in others[:MOST_PRODUCTS] if study.open[other].any()]
