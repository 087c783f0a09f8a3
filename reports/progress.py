"""A progress bar for long work."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from reports.text import printable


@contextmanager
def progress(total: int, description: str, logged: bool = False) -> Iterator[Callable[..., None]]:
    """Yield `advance(n=1)`. The bar shows on stderr, and only if that is a terminal.

    Elsewhere, work that is `logged` writes a line at its start and for each tenth of it.
    """
    if sys.stderr is None or not sys.stderr.isatty():
        done = 0

        def log(n: int = 1) -> None:
            nonlocal done
            done += n
            if logged and n and 10 * done // total > 10 * (done - n) // total:
                print(f"{description}: {done} of {total}", file=sys.stderr)

        if logged and total:
            print(f"{description}: {total} parts in all", file=sys.stderr)
        yield log
        return

    from rich import progress as bars
    from rich.console import Console

    with bars.Progress(
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.MofNCompleteColumn(),
        bars.TimeRemainingColumn(),
        console=Console(stderr=True),
        transient=True,
        # A refreshing thread would compete with controllers whose steps are being timed.
        auto_refresh=False,
        redirect_stdout=False,
    ) as bar:
        task = bar.add_task(printable(description), total=total)
        last_drawn = 0.0

        def advance(n: int = 1) -> None:
            nonlocal last_drawn
            bar.advance(task, n)
            if bar.get_time() - last_drawn > 0.1:
                bar.refresh()
                last_drawn = bar.get_time()

        yield advance
