"""The leaderboard in a terminal."""

from rich.text import Text

from reports.layout import Layout
from reports.leaderboard.board import Board


def leaderboard_text(board: Board, layout: Layout) -> Text:
    lines = layout.paragraph(board.extent, "bold")
    for sheet in board.scores(), *board.pairs().values(), board.counts():
        lines += layout.paragraph(sheet.title, "bold")
        lines += [*layout.table(sheet), *layout.paragraph(sheet.note, "dim"), Text()]
    for sentence in *board.verdicts(), *board.origins():
        lines += layout.paragraph(sentence)
    for warning in board.warnings():
        lines += layout.paragraph(warning, "yellow", bullet="! ")
    return Text("\n").join(lines)
