"""Any result in a terminal."""

from rich.console import Console

from reports.layout import WIDEST, Layout
from reports.result import Result


def show(result: Result, console: Console | None = None) -> None:
    if console is None:
        console = Console()
        if not console.is_terminal:
            console.width = WIDEST
    layout = Layout(min(console.width, WIDEST), console.encoding)
    console.print(result._view().screen(layout), soft_wrap=True)
