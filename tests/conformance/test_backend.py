"""The CPU backends pass, and each part of the check catches a backend broken for it."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, stats

import ehql
from ehql._conformance import backend as _backend
from ehql._conformance import exact as _exact
from ehql.interfaces import FIXED, FREE
from ehql.testing import check_backend
from ehql_plugins.backends.reference.rows import NumpyRows


@pytest.mark.parametrize("name", ["numpy", "numba"])
def test_built_in_backends_pass(name):
    check_backend(name)


class Broken(ehql.Backend):
    def __init__(self, rows):
        self.rows = rows

    def load(self, layout, latents, threads=1):
        rows = self.rows(layout, latents.astype(float))
        rows.threads = threads
        return rows


class SharesItsLatents(NumpyRows):
    def latents(self):
        return self.z


class GivesUpInTheTails(NumpyRows):
    def draw(self, first, last, precision, edges, *rest):
        sums = super().draw(first, last, precision, edges, *rest)
        far = (self.bins[0] == 0) & (self.z[1] > 20)
        self.z[0, far] = edges[0, 1]
        return sums


class DrawsBackward(NumpyRows):
    def draw(self, first, last, precision, edges, key, overshoot=0.0):
        for j in range(last, first - 1, -1):
            sums = super().draw(j, j, precision, edges, key + j)
        return sums if first == last else np.zeros_like(sums)


class MovesFixedCells(NumpyRows):
    def __init__(self, layout, latents):
        super().__init__(layout, latents)
        self.bins = np.where(self.bins == FIXED, FREE, self.bins)


class SwapsTwoSums(NumpyRows):
    def draw(self, *arguments):
        return super().draw(*arguments)[:, [0, 1, 2, 4, 3]]


class OvershootsTooNarrowly(NumpyRows):
    def draw(self, first, last, precision, edges, key, overshoot=0.0):
        sums = super().draw(first, last, precision, edges, key, overshoot)
        self.z[0, self.bins[0] == 255] *= 1 - overshoot / 10
        return sums


class OverrunsItsTableOfBins(NumpyRows):
    def draw(self, first, last, precision, edges, *rest):
        sums = super().draw(first, last, precision, edges, *rest)
        if edges.shape[1] > 255:
            self.z[last, self.bins[last] == 255] = 1e4
        return sums


class TruncatesItsKey(NumpyRows):
    def draw(self, first, last, precision, edges, key, overshoot=0.0):
        return super().draw(first, last, precision, edges, key % 2**32)


class RepeatsEachBlock(NumpyRows):
    def draw(self, *arguments):
        sums = super().draw(*arguments)
        self.z[:, 32768:] = self.z[:, : self.z.shape[1] - 32768]
        return sums


class StretchesFreeCells(NumpyRows):
    def stretch(self, column, old, new):
        super().stretch(column, old, new)
        self.z[column, self.bins[column] == FREE] += new[1] - old[1]


class ForgetsTheCutsJacobian(NumpyRows):
    def draw_cuts(self, cuts, prior, sums, variance, key):
        sums[1:-1] = 0
        return super().draw_cuts(cuts, prior, sums, variance, key)


class DropsTheLastBlock(NumpyRows):
    def scatter(self, among=None):
        z = self.z[:, : max(self.z.shape[1] // 512 * 512, 131)]
        return z @ z.T if among is None else super().scatter(among)


class FloorsProbabilities(NumpyRows):
    def score(self, selection, information=False):
        score = super().score(selection, information)
        return replace(score, log_likelihood=max(score.log_likelihood, np.log(1e-300)))


class HalvesOneSlope(NumpyRows):
    def score(self, selection, information=False):
        score = super().score(selection, information)
        score.gradient[2 * len(self.z)] /= 2
        return score


class SquaresTheTotalScore(NumpyRows):
    def score(self, selection, information=False):
        score = super().score(selection)
        return replace(score, information=np.outer(score.gradient, score.gradient))


class SoftensRho(NumpyRows):
    def redraw(self, selection, key):
        super().redraw(replace(selection, rho=selection.rho * 0.97), key)


class NeverSwitches(NumpyRows):
    def switch(self, holes, precision, edges, key):
        super().switch(holes, precision * 1e12, edges, key)


class KeepsItsLevels(NumpyRows):
    def switch(self, *arguments):
        super().switch(*arguments)
        self.bins = self.layout.bins.copy()


class WritesToTheLayout(NumpyRows):
    def switch(self, *arguments):
        self.bins = self.layout.bins
        super().switch(*arguments)


class TalliesUpward(NumpyRows):
    def tally(self, edges):
        return np.roll(super().tally(edges), 1, axis=1)


class KeysOnThreads(NumpyRows):
    def redraw(self, selection, key):
        super().redraw(selection, key + self.threads)


class CountsItsCalls(NumpyRows):
    calls = 0

    def redraw(self, selection, key):
        self.calls += 1
        super().redraw(selection, key + self.calls)


class ScattersNothing(NumpyRows):
    def scatter(self, among=None):
        return np.diag(super().scatter(among).diagonal())


FAULTS = [
    (SharesItsLatents, "copies", "copy of the latents"),
    (GivesUpInTheTails, "truncated_draws", "with the mean 30 SD beyond"),
    (OvershootsTooNarrowly, "truncated_draws", "with overshoot"),
    (OverrunsItsTableOfBins, "wide_edges", "more infinite edges"),
    (DrawsBackward, "sweeps", "each given the latest"),
    (MovesFixedCells, "sweeps", "changed a FIXED cell"),
    (SwapsTwoSums, "sweeps", "array of sums"),
    (TruncatesItsKey, "independence", "under key 4294967296 have correlation"),
    (RepeatsEachBlock, "independence", "32768 cells apart"),
    (StretchesFreeCells, "stretches", "a stretched latent"),
    (ForgetsTheCutsJacobian, "cut_draws", "free cuts"),
    (DropsTheLastBlock, "scatters", "Z'Z of 2003 rows"),
    (FloorsProbabilities, "single_scores", r"log P\(.*\) is -690"),
    (HalvesOneSlope, "single_scores", "the gradient of log P"),
    (SquaresTheTotalScore, "summed_scores", "the information"),
    (SoftensRho, "redraws", "do not have their exact distribution"),
    (NeverSwitches, "switches", "of the missing rows"),
    (KeepsItsLevels, "switches", "highest above its cut"),
    (WritesToTheLayout, "switches", "wrote to layout.bins"),
    (TalliesUpward, "tallies", "count of an outcome"),
    (KeysOnThreads, "repeats", "redraw depends on the number of threads"),
    (CountsItsCalls, "repeats", "resumes from latents"),
    (ScattersNothing, "whole_fit", "a correlation is"),
]


@pytest.mark.parametrize(("rows", "part", "message"), FAULTS)
def test_a_fault_is_caught_and_named(rows, part, message, monkeypatch):
    monkeypatch.setattr(_backend, "PARTS", [p for p in _backend.PARTS if p.__name__ == part])
    with pytest.raises(AssertionError, match=f"The backend 'Broken' fails the check .*{message}"):
        check_backend(Broken(rows))


def test_every_part_is_shown_to_fail():
    assert {part for _, part, _ in FAULTS} == {part.__name__ for part in _backend.PARTS}


def test_an_exception_or_an_absent_device_is_a_failure():
    class Absent(Broken):
        def unavailable(self):
            return "no device."

    with pytest.raises(AssertionError, match="cannot run here: no device"):
        check_backend(Absent(NumpyRows))
    with pytest.raises(AssertionError, match=r"Backend\.load.*raised TypeError"):
        check_backend(Broken(None))


@pytest.mark.parametrize("r", [-0.999, -0.5, 0, 0.999])
def test_the_quadrature_gives_sheppards_orthant_probability(r):
    probability = 0.25 + np.arcsin(r) / (2 * np.pi)
    assert _exact.log_strip(-np.inf, 0, 0, r) == pytest.approx(np.log(probability), abs=1e-7)
    by_rho = 1 / (2 * np.pi * np.sqrt(1 - r * r)) / probability
    assert _exact.strip_slopes(-np.inf, 0, 0, r)[3] == pytest.approx(by_rho, rel=1e-4)


def test_the_quadrature_holds_for_a_tiny_probability():
    def density(y):
        return stats.norm.pdf(y) * stats.norm.sf(12, 0.3 * y, np.sqrt(0.91))

    exact = np.log(integrate.quad(density, -20, -9, epsabs=0)[0])
    assert _exact.log_strip(12, np.inf, -9, 0.3) == pytest.approx(exact, abs=1e-7)
