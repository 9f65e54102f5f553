"""Rank-normalised split R-hat and bulk effective sample size.

The definitions are those of Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021),
"Rank-normalization, folding, and localization", Bayesian Analysis 16(2).

Each function takes draws of shape (chain, draw, quantity) and gives one figure a quantity.
The figure is NaN for a quantity that is constant or not finite, and with fewer than four draws
a chain. One chain is enough, since its halves are compared.
"""

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft
from scipy.special import ndtri

# Quantities are taken in blocks of about this many draws, which bounds memory and fits a cache.
_BLOCK = 1 << 16


def rhat(draws: np.ndarray) -> np.ndarray:
    """The larger split R-hat of the draws' ranks and of the ranks of |draw - median|."""
    return _diagnose(draws, with_ess=False)[0]


def bulk_ess(draws: np.ndarray) -> np.ndarray:
    """The effective sample size of the rank-normalised split chains."""
    return _diagnose(draws, with_rhat=False)[1]


def rhat_and_ess(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """``rhat`` and ``bulk_ess`` from one ranking."""
    return _diagnose(draws)


def _diagnose(
    draws: np.ndarray, *, with_rhat: bool = True, with_ess: bool = True
) -> tuple[np.ndarray, np.ndarray]:
    chains, length, quantities = draws.shape
    rhats, sizes = np.full((2, quantities), np.nan)
    if length < 4 or chains == 0:
        return rhats, sizes
    half = length // 2
    total = 2 * chains * half
    # Blom's normal scores at ranks 1, 1.5, 2, ..., as ties take the average rank.
    scores = ndtri((np.arange(2, 2 * total + 1) / 2 - 3 / 8) / (total + 1 / 4))

    step = max(1, _BLOCK // total)
    for start in range(0, quantities, step):
        block = draws[:, :, start : start + step].transpose(2, 0, 1)
        values = np.empty((len(block), chains, 2, half))
        values[:, :, 0], values[:, :, 1] = block[:, :, :half], block[:, :, -half:]
        values = values.reshape(-1, total)
        usable = np.isfinite(values).all(axis=1) & (values != values[:, :1]).any(axis=1)
        if not usable.any():
            continue
        values, where = values[usable], start + np.flatnonzero(usable)
        shape = (len(values), 2 * chains, half)

        order = _flat_argsort(values)
        ordered = values.take(order)
        bulk = _normal_scores(ordered, order, scores).reshape(shape)
        if with_ess:
            sizes[where] = _ess(bulk)
        if with_rhat:
            median = ordered[:, total // 2 - 1 : total // 2 + 1].mean(axis=1, keepdims=True)
            distance = np.abs(ordered - median)
            # Each row falls and then rises, and a stable sort merges the two runs in one pass.
            merge = _flat_argsort(distance, stable=True)
            folded = _normal_scores(distance.take(merge), order.take(merge), scores)
            rhats[where] = np.fmax(_split_rhat(bulk), _split_rhat(folded.reshape(shape)))
    return rhats, sizes


def _flat_argsort(rows: np.ndarray, stable: bool = False) -> np.ndarray:
    """Positions in the flattened array that sort each row."""
    order = np.argsort(rows, axis=1, stable=stable)
    order += np.arange(0, rows.size, rows.shape[1])[:, None]
    return order


def _normal_scores(ordered: np.ndarray, order: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """The scores of sorted rows, put back at the flat positions ``order`` they came from."""
    total = ordered.shape[1]
    result = np.empty(ordered.size)
    result[order] = scores[::2]

    equals_next = np.zeros(ordered.shape, dtype=bool)
    np.equal(ordered[:, :-1], ordered[:, 1:], out=equals_next[:, :-1])
    tied = np.flatnonzero(equals_next)
    if tied.size:
        starts = np.flatnonzero(np.diff(tied, prepend=-2) > 1)
        lengths = np.diff(starts, append=tied.size)
        shared = np.repeat(scores[2 * (tied[starts] % total) + lengths], lengths)
        result[order.take(tied)] = result[order.take(tied + 1)] = shared
    return result


def _split_rhat(z: np.ndarray) -> np.ndarray:
    """sqrt((n - 1) / n + B / (n W)) of scores (quantity, half chain, draw)."""
    n = z.shape[2]
    means = z.mean(axis=2)
    centred = z - means[:, :, None]
    within = np.einsum("qcd,qcd->q", centred, centred) / (z.shape[1] * (n - 1))
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.sqrt((n - 1) / n + means.var(axis=1, ddof=1) / within)


def _ess(z: np.ndarray) -> np.ndarray:
    """Draws over autocorrelation time, by Geyer's initial monotone sequence."""
    quantities, chains, n = z.shape
    means = z.mean(axis=2)
    padded = next_fast_len(2 * n, real=True)
    spectrum = rfft(z - means[:, :, None], padded)
    power = (spectrum.real**2 + spectrum.imag**2).mean(axis=1)
    autocovariance = irfft(power, padded)[:, :n] / n

    within = autocovariance[:, :1] * n / (n - 1)
    variance = autocovariance[:, :1] + means.var(axis=1, ddof=1, keepdims=True)
    rho = 1 - (within - autocovariance) / variance
    rho[:, 0] = 1

    count = max(1, (n - 1) // 2)
    pairs = rho[:, 0 : 2 * count : 2] + rho[:, 1 : 2 * count : 2]
    ended = pairs <= 0
    ended[:, -1] = True
    end = ended.argmax(axis=1)
    kept = np.arange(count) < end[:, None]
    time = 2 * np.sum(np.minimum.accumulate(pairs, axis=1), axis=1, where=kept) - 1

    # The next even lag steadies the estimate for antithetic chains, as does the floor.
    rows = np.arange(quantities)
    even = rho[rows, 2 * end]
    time += np.where((even > 0) | (pairs[rows, end] >= 0), even, 0)
    return chains * n / np.maximum(time, 1 / np.log10(chains * n))
