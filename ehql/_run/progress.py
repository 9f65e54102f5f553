"""Shows progress: a bar, a callback, or a line of news."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from ehql._base.errors import EhqlError
from ehql.interfaces import Progress

Reporter = Callable[[Progress], None]


def announce(news: str) -> None:
    """Tell whoever is waiting why nothing seems to happen."""
    if sys.stderr is not None:
        with suppress(OSError):
            print(news, file=sys.stderr, flush=True)


def check_progress(progress: object) -> None:
    if not callable(progress) and progress not in (None, True, False):
        raise EhqlError(f"progress must be True, False, None or a function, not {progress!r}.")


@contextmanager
def reporting(progress: bool | Reporter | None) -> Iterator[Reporter]:
    """The caller's callback, or a bar with the time left, or nothing."""
    if callable(progress):
        yield progress
        return
    if progress is None:
        progress = "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
    if not progress:
        yield lambda _: None
        return

    from tqdm import tqdm

    layout = "{desc} {percentage:3.0f}%|{bar}| {n}/{total} sweeps, {elapsed}, {remaining} left"
    with tqdm(desc="preparing", bar_format=layout, smoothing=0.1, total=1) as bar:

        def show(report: Progress) -> None:
            bar.total = report.expected
            bar.set_description_str(report.stage, refresh=False)
            bar.update(report.done - bar.n)

        yield show
