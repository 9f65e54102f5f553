"""A column's known values, in words."""

from ehql._archive.distributions import UNNAMED, family_name
from ehql._outside.auxiliary import Aux, is_bound
from ehql._report.words import names


def describe_aux(aux: Aux) -> str:
    """Briefly, for the summary."""
    facts = [f"{p:g} quantile {_timeless(value)}" for p, value in (aux.quantiles or {}).items()]
    facts += [f"P(y <= {_timeless(value)}) = {p:g}" for value, p in (aux.cdf or {}).items()]
    facts += [] if aux.mean is None else [f"mean {aux.mean:g}"]
    facts += [f"P(y = {level}) = {p:g}" for level, p in (aux.shares or {}).items()]
    if aux.distribution is not None:
        facts.append(f"{family_name(aux.distribution)} distribution")
    facts += [f"{side} {_figure(bound)}" for side, bound in _bounds(aux, "at least", "at most")]
    if aux.sample_size is not None:
        facts.append(f"from a sample of {aux.sample_size:,.0f}")
    facts = facts or ["nothing"]
    facts += [] if aux.where is None else [f"where {aux.where}"]
    return ", ".join(facts + [f"source: {aux.source}"] * bool(aux.source))


def known(aux: Aux) -> str:
    """What a column "has", in prose."""
    facts = [
        f"a {'median' if p == 0.5 else f'{p:g} quantile'} of {_figure(value)}"
        for p, value in (aux.quantiles or {}).items()
    ]
    facts += [
        f"{100 * p:g}% of values at or below {_figure(v)}" for v, p in (aux.cdf or {}).items()
    ]
    facts += [] if aux.mean is None else [f"a mean of {aux.mean:.6g}"]
    facts += [
        f"{100 * p:g}% of values equal to {_figure(v)}" for v, p in (aux.shares or {}).items()
    ]
    if aux.sample_size is not None:
        facts[-1] += f" (estimated from an outside sample of {aux.sample_size:,.0f})"
    if aux.distribution is not None:
        family = family_name(aux.distribution)
        facts.append(f"a fully known {f'{family} ' * (family != UNNAMED)}distribution")
    if limits := [f"{side} {_figure(bound)}" for side, bound in _bounds(aux, "below", "above")]:
        facts.append(f"no values {' or '.join(limits)}")
    return (names(facts) or "no bounds") + ("" if aux.where is None else f" where {aux.where}")


def _bounds(aux: Aux, *words: str) -> list[tuple[str, object]]:
    sides = zip(words, aux.bounds or (), strict=False)
    return [(side, bound) for side, bound in sides if is_bound(bound)]


def _figure(value: object) -> str:
    return f"{value:.6g}" if isinstance(value, float) else _timeless(value)


def _timeless(value: object) -> str:
    return str(value).removesuffix(" 00:00:00")
