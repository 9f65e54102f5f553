"""One sweep over the incomplete columns, of the fit's own rows or of new ones."""

from collections.abc import Callable, Hashable, Mapping

from ehql._base.arrays import Ints
from ehql._chained.design.table import OUTCOME
from ehql._chained.planning.schedule import Schedule
from ehql._chained.sampling.exchange import exchange
from ehql._chained.sampling.factors import State
from ehql._chained.sampling.gibbs import GibbsStep


def sweep(
    schedule: Schedule,
    samplers: Mapping[Hashable, GibbsStep],
    state: State,
    stopped: Callable[[], bool] = lambda: False,
) -> bool:
    """Whether it came to its end."""
    if schedule.outcome is not None:
        samplers[OUTCOME].update(state)
        state.outcome = samplers[OUTCOME].models[0]
    late = [pair for pair in schedule.pairs if pair not in schedule.early]
    parts = schedule.blocks[: schedule.last], schedule.blocks[schedule.last :]
    for blocks, pairs in zip(parts, (schedule.early, late), strict=True):
        for names, rows in blocks:
            if stopped():
                return False
            _draw_block([samplers[name] for name in names], rows, state)
        if pairs:
            exchange(pairs, samplers, state)
    return True


def _draw_block(samplers: list[GibbsStep], rows: Ints, state: State) -> None:
    """In these ``rows`` the block's draws are a proposal, which stands only if the rules hold."""
    table = state.table
    before = [table.drawn[gibbs.step.name][rows] for gibbs in samplers]
    # Halfway through a block, its earlier columns have moved and its later ones not yet followed.
    for gibbs in samplers:
        gibbs.update(state)
    for gibbs in samplers:
        gibbs.draw(state)
    if len(rows):
        rules = filter(None, (gibbs.step.constraints for gibbs in samplers))
        refused = sum(each.current_excess(table, rows) for each in rules) > 0
        for gibbs, values in zip(samplers, before, strict=True):
            table.put(gibbs.step.name, rows[refused], values[refused])
