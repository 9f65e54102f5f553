"""Redraws a column's observed cells from its regression, given the rest of a completed table."""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import replace

import numpy as np

from ehql._base.arrays import Flags, Floats
from ehql._chained.design.coding import Coding
from ehql._chained.design.relations import relate
from ehql._chained.design.terms import Predictor
from ehql._chained.planning.columns import Modelled, cluster_values, code_weights, with_means
from ehql._chained.planning.equations import Setting
from ehql._chained.regression.conditional import Conditional
from ehql._chained.regression.likelihood import Likelihood
from ehql._chained.regression.newton import Fitting
from ehql._chained.transform.segments import Marks, make_transformation
from ehql._outside.auxiliary import Aux
from ehql._table.design import Design
from ehql._table.kinds import Typed
from ehql._table.knowledge import describe_column
from ehql._table.variable import Variable
from ehql.interfaces import Cells, Regressions


class Replicator:
    """A fit keeps no coefficients, so each regression is chosen and fitted again, as it was then.

    ``numbers`` are completed columns, and ``blank`` marks their cells that were not observed.
    """

    def __init__(
        self,
        numbers: Mapping[Variable, Floats],
        blank: Mapping[Hashable, Flags],
        design: Design,
        rng: np.random.Generator,
    ) -> None:
        self.numbers, self.blank, self.design, self.rng = numbers, blank, design, rng
        codings, first, clusters = list[tuple[Coding, Floats]](), 0, design.clusters
        self.by_cluster = set[Hashable]()
        for variable, values in numbers.items():
            if (coding := _modelled(variable, values).coding(first)) is not None:
                coding = replace(
                    coding, gated=bool(np.isnan(values).any()), tilted=variable.nonignorable
                )
                if clusters is not None and cluster_values(values, clusters) is not None:
                    self.by_cluster.add(variable.name)
                elif clusters is not None:
                    coding = with_means(coding)
                codings.append((coding, values))
                first = coding.stop
        if design.weights is not None and np.ptp(design.weights) > 0:
            codings.append(code_weights(object(), design.weights, first))
        self.codings = [coding for coding, _ in codings]
        none = np.zeros(len(codings[0][1]), dtype=bool)
        inputs = np.empty((self.codings[-1].stop, len(none)))
        for coding, values in codings:
            coding.write(inputs, slice(None), values, blank.get(coding.name, none))
            if clusters is not None:
                coding.write_means(inputs, clusters)
        still = {coding.name: none for coding in self.codings}
        self.setting = Setting(inputs, relate(self.codings, inputs, still, rng), still, clusters)

    def redraws(self, variable: Variable, count: int) -> Iterator[Floats]:
        """Of the observed cells, each under a fresh draw of the parameters."""
        name, values, clusters = variable.name, self.numbers[variable], self.design.clusters
        rows = np.flatnonzero(~self.blank[name])
        transform, known = (
            _modelled(variable, values[rows]).transform,
            Cells(rows, values[rows], values[rows]),
        )
        predictors = [Predictor(coding) for coding in self.codings if coding.name != name]
        model = Conditional(
            transform,
            self.setting.equations(name, transform, known, predictors, clusters is not None),
        )
        likelihood = Likelihood(Regressions(), self.setting.inputs, clusters)
        for k in range(count):
            model.update(likelihood, Fitting.KEEP if k else Fitting.ADAPT, self.rng)
            yield model.predictive(likelihood, rows).draw(self.rng)


def _modelled(variable: Variable, values: Floats) -> Modelled:
    typed, transform = Typed(variable.kind, values, variable.codec), None
    if variable.kind != "categorical":
        transform = make_transformation(describe_column(typed, Aux(), []), variable.codec, Marks())
    return Modelled(typed, transform, (), None, variable.codec.limits(), None)
