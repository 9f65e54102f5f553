"""A fit as a document. Each key is spelt out, so that renaming a field cannot change a file."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from ehql._archive import distributions, frames
from ehql._archive.container import Arrays
from ehql._archive.frames import Node
from ehql._archive.values import Unstorable, restore, store
from ehql._auxiliary import Aux
from ehql._copula.encoding.contrasts import Contrasts
from ehql._copula.encoding.scale import Scale
from ehql._copula.encoding.variable import CopulaVariable
from ehql._copula.posterior.draws import CopulaFit, Draws, Posterior
from ehql._errors import EhqlError
from ehql._fit import Diagnostics, Fit, RunRecord
from ehql._registry import Choice
from ehql._table.codec import Codec
from ehql._table.derived import Derivation
from ehql._table.kinds import Unmodelled


class Writer:
    """Builds the document. ``doubts`` then names whatever will not come back exactly."""

    def __init__(self) -> None:
        self.arrays = Arrays()
        self.doubts: list[str] = []
        self._distributions: list[Node] = []
        self._places: dict[int, int] = {}

    def document(self, fit: CopulaFit) -> Node:
        put, draws = self.arrays.put, fit.posterior.draws
        return {
            "table": frames.store_frame(fit.data, self.arrays),
            "attrs": self._attrs(fit.data.attrs),
            "duplicate_labels": fit.data.flags.allows_duplicate_labels,
            "variables": [self._variable(v, fit.cells.get(v.name)) for v in fit.variables],
            "draws": {
                "sweeps": put(draws.sweeps),
                "correlations": put(draws.triangles),
                "edges": put(draws.edges),
                "moments": put(draws.moments),
            },
            "diagnostics": frames.store_frame(fit.diagnostics.table, self.arrays),
            "kinds": list(fit.diagnostics.kinds),
            "awaited": put(fit.diagnostics.is_awaited),
            "run": self._run(fit),
            "distributions": self._distributions,
        }

    def _attrs(self, attrs: dict[Hashable, Any]) -> list[list[Any]]:
        pairs = []
        for key, value in attrs.items():
            try:
                with frames.located(f"The table's attrs[{key!r}]"):
                    pairs.append([store(key), store(value)])
            except Unstorable as error:
                self.doubts.append(f"{error}, so it was not saved.")
        return pairs

    def _variable(self, variable: CopulaVariable, cells: pd.Series | None) -> Node:
        scale, derivation = variable.scale, variable.derivation
        return {
            "name": store(variable.name),
            "type": variable.kind,
            "marginal": variable.marginal and _store_choice(variable.marginal),
            "aux_used": bool(variable.aux_used),
            "empirical": bool(variable.empirical),
            "holes": self.arrays.put(variable.holes),
            "imputed": self._column(cells),
            "sample": self._column(variable.codec.sample),
            "levels": self._column(variable.codec.levels),
            "latents": [int(j) for j in variable.latents],
            "indicator": None if variable.indicator is None else int(variable.indicator),
            "orthant": bool(variable.orthant),
            "constant": None if variable.constant is None else store(float(variable.constant)),
            "scale": None if scale is None else self._scale(scale, variable.name),
            "follows": None if derivation is None else self._derivation(derivation),
            "contrasts": variable.contrasts and self.arrays.put(variable.contrasts.counts),
            "near_copies": [store(name) for name in variable.near_copies],
        }

    def _column(self, column: pd.Series | None) -> Node | None:
        return None if column is None else frames.store_column(column, self.arrays)

    def _scale(self, scale: Scale, column: Hashable) -> Node:
        return {
            "observed": self.arrays.put(scale.observed),
            "points": self.arrays.put(scale.points),
            "limits": [store(float(scale.low)), store(float(scale.high))],
            "stated": [bool(side) for side in scale.stated],
            "whole": bool(scale.whole),
            "decimals": None if scale.decimals is None else int(scale.decimals),
            "interpolation": scale.interpolation,
            "distribution": self._distribution(scale.distribution, column),
        }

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
                self.doubts.append(
                    f"The distribution of {column!r} is not a named SciPy family, so it was saved "
                    f"as a table of {len(self.arrays.get(node['values'])):,} points. "
                    "The imputations are exact, but the loaded fit's cdf reads that table."
                )
        return self._places.get(id(distribution))

    def _run(self, fit: CopulaFit) -> Node:
        run, posterior = fit.run, fit.posterior
        return {
            "seed": store(run.seed),
            "prior": _store_choice(posterior.prior),
            "backend": run.backend,
            "until": posterior.until,
            "warmup": int(run.warmup),
            "fixed_length": run.fixed_length,
            "ending": run.ending,
            "seconds": float(run.seconds),
            "collapsed": [store(name) for name in posterior.collapsed],
            "sources": [[int(chain), int(sweep)] for chain, sweep in run.sources],
            "aux": [self._aux(name, aux) for name, aux in fit.aux.items()],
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
            }


class Reader:
    """Builds the fit of a document."""

    def __init__(self, document: Node, arrays: Arrays) -> None:
        self._document, self._arrays = document, arrays
        self._distributions = [
            distributions.restore_distribution(node, arrays) for node in document["distributions"]
        ]

    def fit(self) -> CopulaFit:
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
        keys = ("sweeps", "correlations", "edges", "moments")
        draws = Draws(*(get(document["draws"][key]) for key in keys))
        diagnostics = frames.restore_frame(document["diagnostics"], self._arrays)
        run, awaited = document["run"], get(document["awaited"])
        collapsed = tuple(map(restore, run["collapsed"]))
        fit = Fit(
            data=table,
            variables=variables,
            cells=cells,
            aux={restore(aux["name"]): self._aux(aux) for aux in run["aux"]},
            carried={restore(name): Unmodelled(why) for name, why in run["carried"]},
            warnings=tuple(run["warnings"]),
            run=self._run(run),
            diagnostics=Diagnostics(diagnostics, tuple(document["kinds"]), awaited),
            posterior=Posterior(draws, _restore_choice(run["prior"]), run["until"], collapsed),
        )
        _check(fit)
        return fit

    def _variable(self, node: Node) -> CopulaVariable:
        levels = None if node["levels"] is None else self._column(node["levels"])
        holes, contrasts = self._arrays.get(node["holes"]), None
        if node["contrasts"] is not None:
            counts = self._arrays.get(node["contrasts"])
            contrasts = Contrasts(counts, int(counts.sum()) + len(holes))
        return CopulaVariable(
            kind=node["type"],
            codec=Codec(restore(node["name"]), self._column(node["sample"]), levels),
            holes=holes,
            latents=tuple(node["latents"]),
            scale=None if node["scale"] is None else self._scale(node["scale"]),
            orthant=node["orthant"],
            derivation=None if node["follows"] is None else self._derivation(node["follows"]),
            constant=restore(node["constant"]),
            indicator=node["indicator"],
            nonignorable=node["indicator"] is not None,
            marginal=node["marginal"] and _restore_choice(node["marginal"]),
            aux_used=node["aux_used"],
            empirical=node["empirical"],
            contrasts=contrasts,
            near_copies=tuple(map(restore, node["near_copies"])),
        )

    def _column(self, node: Node) -> pd.Series:
        return frames.restore_column(node, self._arrays)

    def _scale(self, node: Node) -> Scale:
        return Scale(
            observed=self._arrays.get(node["observed"]),
            points=self._arrays.get(node["points"]),
            low=restore(node["limits"][0]),
            high=restore(node["limits"][1]),
            stated=(node["stated"][0], node["stated"][1]),
            whole=node["whole"],
            decimals=node["decimals"],
            interpolation=node["interpolation"],
            distribution=self._distribution(node["distribution"]),
        )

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
        return Aux(distribution=self._distribution(node["distribution"]), **plain)


def _store_choice(choice: Choice) -> Node:
    return {"name": choice.name, "options": store(choice.options)}


def _restore_choice(node: Node) -> Choice:
    return Choice(node["name"], restore(node["options"]))


def _check(fit: CopulaFit) -> None:
    """Checksums show that each part is whole, and this that the parts belong together."""
    names, draws = list(fit.data.columns), fit.posterior.draws
    chains, kept, d, _ = draws.edges.shape
    if draws.triangles.shape != (chains, kept, d * (d - 1) // 2) or len(draws.sweeps) != kept:
        raise ValueError("its draws differ in shape")
    if (
        not len(fit.diagnostics.table)
        == len(fit.diagnostics.kinds)
        == len(fit.diagnostics.is_awaited)
    ):
        raise ValueError("its diagnostics differ in length")
    for variable in fit.variables:
        missing = np.asarray(fit.data.iloc[:, names.index(variable.name)].isna())
        cells = len(fit.cells.get(variable.name, ()))
        whole = np.isin(np.flatnonzero(missing), variable.holes).all()
        if not whole or cells != len(variable.holes) * len(fit):
            raise ValueError(f"the imputed cells of {variable.name!r} do not match its holes")
