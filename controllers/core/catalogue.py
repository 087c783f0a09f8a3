"""Which controller types exist. Nothing here imports one, so listing them is instant."""

import ast
from dataclasses import dataclass
from importlib.metadata import entry_points
from pathlib import Path

ENTRY_POINT_GROUP = "splitbench.controllers"
FOLDER = Path(__file__).parent.parent


@dataclass(frozen=True)
class Entry:
    module: str
    attribute: str | None = None
    file: Path | None = None

    @property
    def summary(self) -> str:
        if self.file is None:
            return f"From the installed module {self.module}"
        try:
            tree = ast.parse(self.file.read_bytes())
        except (SyntaxError, ValueError) as error:
            return f"Cannot be read: {error}"
        classes = (ast.get_docstring(it) for it in tree.body if isinstance(it, ast.ClassDef))
        return next(filter(None, (ast.get_docstring(tree), *classes)), "").partition("\n")[0]


def catalogue() -> dict[str, Entry]:
    """The files in this package and the entry points of installed ones, by type name."""
    installed = {
        point.name: Entry(point.module, point.attr)
        for point in entry_points(group=ENTRY_POINT_GROUP)
    }
    own = {
        file.stem.replace("_", "-"): Entry(f"controllers.{file.stem}", file=file)
        for file in FOLDER.glob("[!_.]*.py")
    }
    return dict(sorted((installed | own).items()))
