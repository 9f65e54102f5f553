"""A fit as a document. Each key is spelt out, so that renaming a field cannot change a file.

*Tables*, *columns* and *values* are those of `frames` and `values`.

    model, structure    the model's name, and `Structure` as values, under the arguments' names
    table               the original table, with its attrs and duplicate_labels beside it
    origin              for Polars or Arrow: the kind, the schema, the rows that held nans and not
                        nulls, and the types beyond Arrow's
    call                the other options of `impute`, and those lost because they were objects
    diagnostics         that table, with each row's kind in kinds, and a flag in awaited
    distributions       known ones, to which the rest refers by position
    draws               the model's own: see `copula` and `chained`
    run                 how it ran. ending is converged, length, cap or interrupted. sources has
                        each imputation's chain and sweep, and carried why a column is unmodelled.
    variables           one for each modelled column. holes has the missing rows from 0, and imputed
                        their cells, one imputation after another. sample is an observed value, or
                        for times each distinct one. A level's number is its position in levels.
                        follows maps a source column's inputs to this one's outputs.
"""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from ehql._archive import chained, copula, distributions, frames
from ehql._archive.container import Arrays
from ehql._archive.frames import Node
from ehql._archive.values import Unstorable, restore, store
from ehql._base.declaration import STRUCTURE
from ehql._base.errors import EhqlError
from ehql._base.spelling import by_syntax
from ehql._fit import Call, Diagnostics, Fit, RunRecord, column_cells
from ehql._models import model_name
from ehql._outside.auxiliary import Aux
from ehql._table.codec import Codec
from ehql._table.derived import Derivation
from ehql._table.foreign import KINDS, Origin
from ehql._table.kinds import Unmodelled
from ehql._table.structure import Structure
from ehql._table.variable import Variable

_MODELS: dict[str, Any] = {"copula": copula, "chained": chained}


class Writer:
    """Builds the document. ``warnings`` then names whatever will not come back exactly."""

    def __init__(self) -> None:
        self.arrays = Arrays()
        self.warnings: list[str] = []
        self._distributions: list[Node] = []
        self._places: dict[int, int] = {}

    def document(self, fit: Fit) -> Node:
        put, model = self.arrays.put, _MODELS[model_name(fit)]
        variables = [
            self._variable(v, fit.cells.get(v.name))
            | model.store_variable(v, self.arrays, self._distribution)
            for v in fit.variables
        ]
        draws, settings = model.store_posterior(fit.posterior, self.arrays)
        return {
            "model": model_name(fit),
            "structure": _store_structure(fit.structure),
            "table": frames.store_frame(fit.data, self.arrays),
            "attrs": self._attrs(fit.data.attrs),
            "duplicate_labels": fit.data.flags.allows_duplicate_labels,
            "variables": variables,
            "draws": draws,
            "diagnostics": frames.store_frame(fit.diagnostics.table, self.arrays),
            "kinds": list(fit.diagnostics.kinds),
            "awaited": put(fit.diagnostics.is_awaited),
            "run": self._run(fit) | settings,
            "distributions": self._distributions,
            "origin": fit.origin and self._origin(fit.origin),
            "call": fit.call and _store_call(fit.call),
        }

    def _origin(self, origin: Origin) -> Node:
        return {
            "kind": origin.kind,
            "schema": self.arrays.put(np.frombuffer(origin.schema, dtype=np.uint8)),
            "nans": {name: self.arrays.put(rows) for name, rows in origin.nans.items()},
            "beyond": origin.beyond,
        }

    def _attrs(self, attrs: dict[Hashable, Any]) -> list[list[Any]]:
        pairs = []
        for key, value in attrs.items():
            where = by_syntax(f"attrs[{key!r}]", f"note {key!r}", f"attribute {key!r}")
            try:
                with frames.located(f"The table's {where}"):
                    pairs.append([store(key), store(value)])
            except Unstorable as error:
                self.warnings.append(f"{error}, so it was not saved.")
        return pairs

    def _variable(self, variable: Variable, cells: pd.Series | None) -> Node:
        derivation = variable.derivation
        return {
            "name": store(variable.name),
            "type": variable.kind,
            "aux_used": bool(variable.aux_used),
            "holes": self.arrays.put(variable.holes),
            "imputed": self._column(cells),
            "sample": self._column(variable.codec.sample),
            "levels": self._column(variable.codec.levels),
            "constant": None if variable.constant is None else store(float(variable.constant)),
            "follows": None if derivation is None else self._derivation(derivation),
        }

    def _column(self, column: pd.Series | None) -> Node | None:
        return None if column is None else frames.store_column(column, self.arrays)

    def _derivation(self, derivation: Derivation) -> Node:
        return {
            "source": store(derivation.source),
            "inputs": self.arrays.put(derivation.inputs),
            "outputs": self.arrays.put(derivation.outputs),
            "sign": int(derivation.sign),
            "smooth": bool(derivation.smooth),
        }

    def _distribution(self, distribution: Any, column: Hashable) -> int | None:
        """Its place in the list. Tabulating is slow, so each is stored once."""
        if distribution is not None and id(distribution) not in self._places:
            try:
                node = distributions.store_distribution(distribution, self.arrays)
            except (ArithmeticError, LookupError, RuntimeError, TypeError, ValueError) as error:
                raise EhqlError(
                    f"The distribution of {column!r} cannot be tabulated ({error}). "
                    "Give a named SciPy family, or its quantiles."
                ) from error
            self._places[id(distribution)] = len(self._distributions)
            self._distributions.append(node)
            if node["kind"] != "scipy" and not isinstance(distribution, distributions.Tabulated):
                self.warnings.append(
                    f"The distribution of {column!r} is not a named SciPy family, so it was saved "
                    f"as a table of {len(self.arrays.get(node['values'])):,} points. "
                    "The imputations are exact, but the loaded fit's cdf reads that table."
                )
        return self._places.get(id(distribution))

    def _run(self, fit: Fit) -> Node:
        run = fit.run
        return {
            "seed": store(run.seed),
            "backend": run.backend,
            "warmup": int(run.warmup),
            "fixed_length": run.fixed_length,
            "ending": run.ending,
            "seconds": float(run.seconds),
            "sources": [[int(chain), int(sweep)] for chain, sweep in run.sources],
            "aux": [self._aux(name, aux) for name, each in fit.aux.items() for aux in each],
            "carried": [[store(name), why.value] for name, why in fit.carried.items()],
            "warnings": list(fit.warnings),
            "made_by": run.version,
        }

    def _aux(self, column: Hashable, aux: Aux) -> Node:
        with frames.located(f"the aux for {column!r}"):
            return {
                "name": store(column),
                "quantiles": store(aux.quantiles),
                "cdf": store(aux.cdf),
                "bounds": store(aux.bounds),
                "sample_size": store(aux.sample_size),
                "distribution": self._distribution(aux.distribution, column),
                "mean": store(aux.mean),
                "shares": store(aux.shares),
                "where": aux.where,
                "source": aux.source,
            }


class Reader:
    """Builds the fit of a document."""

    def __init__(self, document: Node, arrays: Arrays) -> None:
        self._document, self._arrays = document, arrays
        self._model = _MODELS[document.get("model", "copula")]
        self._distributions = [
            distributions.restore_distribution(node, arrays) for node in document["distributions"]
        ]

    def fit(self) -> Fit:
        document, get = self._document, self._arrays.get
        table = frames.restore_frame(document["table"], self._arrays)
        table.attrs = {restore(key): restore(value) for key, value in document["attrs"]}
        table.flags.allows_duplicate_labels = document["duplicate_labels"]
        variables = tuple(self._variable(node) for node in document["variables"])
        cells = {
            variable.name: self._column(node["imputed"])
            for variable, node in zip(variables, document["variables"], strict=True)
            if node["imputed"] is not None
        }
        diagnostics = frames.restore_frame(document["diagnostics"], self._arrays)
        run, awaited = document["run"], get(document["awaited"])
        aux: dict[Hashable, tuple[Aux, ...]] = {}
        for node in run["aux"]:
            name = restore(node["name"])
            aux[name] = (*aux.get(name, ()), self._aux(node))
        fit = Fit(
            data=table,
            variables=variables,
            cells=cells,
            aux=aux,
            carried={restore(name): Unmodelled(why) for name, why in run["carried"]},
            warnings=tuple(run["warnings"]),
            run=self._run(run),
            diagnostics=Diagnostics(diagnostics, tuple(document["kinds"]), awaited),
            posterior=self._model.restore_posterior(document, self._arrays),
            structure=_restore_structure(document.get("structure", {})),
            origin=self._origin(document.get("origin")),
            call=_restore_call(document.get("call")),
        )
        _check(fit)
        return fit

    def _origin(self, node: Node | None) -> Origin | None:
        # A later release may know more kinds of table, which are whole as pandas too.
        if node is None or node["kind"] not in KINDS:
            return None
        nans = {name: self._arrays.get(rows) for name, rows in node["nans"].items()}
        schema = self._arrays.get(node["schema"]).tobytes()
        return Origin(node["kind"], schema, nans, node["beyond"])

    def _variable(self, node: Node) -> Variable:
        levels = None if node["levels"] is None else self._column(node["levels"])
        variable = Variable(
            kind=node["type"],
            codec=Codec(restore(node["name"]), self._column(node["sample"]), levels),
            holes=self._arrays.get(node["holes"]),
            derivation=None if node["follows"] is None else self._derivation(node["follows"]),
            constant=restore(node["constant"]),
            aux_used=node["aux_used"],
        )
        return self._model.restore_variable(variable, node, self._arrays, self._distribution)

    def _column(self, node: Node) -> pd.Series:
        return frames.restore_column(node, self._arrays)

    def _derivation(self, node: Node) -> Derivation:
        inputs, outputs = self._arrays.get(node["inputs"]), self._arrays.get(node["outputs"])
        return Derivation(restore(node["source"]), inputs, outputs, node["sign"], node["smooth"])

    def _distribution(self, place: int | None) -> Any:
        return None if place is None else self._distributions[place]

    def _run(self, node: Node) -> RunRecord:
        return RunRecord(
            seed=restore(node["seed"]),
            backend=node["backend"],
            warmup=node["warmup"],
            fixed_length=node["fixed_length"],
            ending=node["ending"],
            seconds=node["seconds"],
            sources=tuple((chain, sweep) for chain, sweep in node["sources"]),
            version=node["made_by"],
        )

    def _aux(self, node: Node) -> Aux:
        plain = {key: restore(node[key]) for key in ("quantiles", "cdf", "bounds", "sample_size")}
        plain |= {key: restore(node.get(key)) for key in ("mean", "shares", "where", "source")}
        return Aux(distribution=self._distribution(node["distribution"]), **plain)


def _store_structure(structure: Structure) -> Node:
    with frames.located("The study's structure"):
        return {name: store(value) for name, value in vars(structure).items()}


def _restore_structure(node: Node) -> Structure:
    """An argument that is newer than the file has its default."""
    return Structure(**{name: restore(node[name]) for name in STRUCTURE if name in node})


def _store_call(call: Call) -> Node:
    options, lost = {}, list(call.lost)
    for name, value in call.options.items():
        try:
            options[name] = store(value)
        except Unstorable:
            lost.append(name)
    return {"options": options, "lost": lost}


def _restore_call(node: Node | None) -> Call | None:
    if node is None:
        return None
    options = {name: restore(value) for name, value in node["options"].items()}
    return Call(options, tuple(node["lost"]))


def _check(fit: Fit) -> None:
    """Checksums show that each part is whole, and this that the parts belong together."""
    if (
        not len(fit.diagnostics.table)
        == len(fit.diagnostics.kinds)
        == len(fit.diagnostics.is_awaited)
    ):
        raise ValueError("its diagnostics differ in length")
    for variable in fit.variables:
        missing = np.flatnonzero(column_cells(fit, variable).isna())
        cells = len(fit.cells.get(variable.name, ()))
        governed = variable.name in (*fit.structure.applies, *fit.structure.derived)
        whole = governed or np.isin(missing, variable.holes).all()
        if not whole or cells != len(variable.holes) * len(fit):
            raise ValueError(
                f"the imputed cells of {variable.name!r} do not match its missing ones"
            )
