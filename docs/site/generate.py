"""Fill in the generated parts of the manual: `python docs/site/generate.py [PAGE ...]`.

A page marks a part as `<!-- KIND: ARGUMENT -->` and `<!-- end -->`. KIND is a key of `PARTS`.
"""

import ast
import inspect
import json
import re
import sys
import textwrap
import tomllib
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import pairwise
from pathlib import Path
from pkgutil import resolve_name
from typing import Any, Literal, get_args, get_origin

import typer
from pydantic import BaseModel
from pydantic.fields import FieldInfo

import splitbench
from bench.case.builtin import builtin_cases
from bench.cli import app
from bench.loop.metrics import TABLES
from controllers.core.catalogue import catalogue
from controllers.design.settings import settings_model

ROOT = Path(__file__).resolve().parents[2]
PART = re.compile(r"^<!-- (?!file:|quick:)(\w+): (.*?) -->\n(?s:.*?)^<!-- end -->$", re.MULTILINE)
SECTION = re.compile(r"^(Args|Attributes|Methods|Returns):\n((?: {4}.*\n?)+)", re.MULTILINE)
HEADINGS = {"Args": "Argument", "Attributes": "Name", "Methods": "Method", "Returns": "Key"}


def markdown_table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    cells = [[" ".join(cell.split()).replace("|", r"\|") for cell in row] for row in rows]
    return "\n".join(
        f"| {' | '.join(row)} |" for row in (headings, ["---"] * len(headings), *cells)
    )


def entries(section: str) -> dict[str, str]:
    """The lines of a docstring's section, as `name: text` with further lines indented."""
    return dict(re.findall(r"^ {4}(\S.*?): (.*(?:\n {8}.*)*)", section, re.MULTILINE))


def attribute_docstrings(kind: type) -> dict[str, str]:
    body = ast.parse(textwrap.dedent(inspect.getsource(kind))).body[0].body
    return {
        field.target.id: text.value.value
        for field, text in pairwise(body)
        if isinstance(field, ast.AnnAssign)
        and isinstance(text, ast.Expr)
        and isinstance(text.value, ast.Constant)
    }


def descriptions(kind: type) -> dict[str, str]:
    """What a class and its bases say of their fields and arguments."""
    found: dict[str, str] = {}
    for base in reversed(kind.__mro__):
        if base.__module__.startswith(("bench.", "controllers.")):
            found |= attribute_docstrings(base)
            for heading, section in SECTION.findall(inspect.cleandoc(base.__doc__ or "")):
                for names, text in entries(section).items() if heading == "Args" else ():
                    found |= dict.fromkeys(names.split(", "), text)
    return found


def choices(annotation: Any) -> Iterator[str]:
    for argument in get_args(annotation):
        yield from [argument] if get_origin(annotation) is Literal else choices(argument)


def key_row(name: str, field: FieldInfo, texts: dict[str, str]) -> list[str]:
    text = texts.get(name, "")
    if words := [f"`{word}`" for word in choices(field.annotation)]:
        text += "" if all(word in text for word in words) else f" One of {', '.join(words)}."
    shown = isinstance(field.default, str | int | float) and field.default != ""
    default = f"`{json.dumps(field.default).removesuffix('.0')}`" if shown else ""
    return [f"`{name}`", text, "Required" if field.is_required() else default]


def keys(name: str) -> str:
    """The keys of a table in a case file."""
    model: type[BaseModel] = resolve_name(name)
    texts = descriptions(model)
    is_block = model.__module__.endswith("blocks")
    fields = {k: v for k, v in model.model_fields.items() if not (is_block and k == "type")}
    rows = [key_row(key, field, texts) for key, field in fields.items()]
    return markdown_table(["Key", "Meaning", "Default"], rows)


def controllers(_: str) -> str:
    """Each type's settings. Those that an earlier type has in the same words are only named."""
    parts, first_seen = [], {}
    types = {name: entry for name, entry in catalogue().items() if entry.file}
    for name in sorted(types, key=lambda name: (name not in ("split-range", "mpc"), name)):
        module = resolve_name(types[name].module)
        classes = (kind for _, kind in inspect.getmembers(module, inspect.isclass))
        (kind,) = (
            kind
            for kind in classes
            if issubclass(kind, splitbench.Controller) and kind.__module__ == module.__name__
        )
        texts, rows, shared = descriptions(kind), [], {}
        for key, field in settings_model(kind).model_fields.items():
            if key != "characterize":
                row = key_row(field.alias, field, texts)
                if (first := first_seen.setdefault(tuple(row), name)) == name:
                    rows.append(row)
                else:
                    shared.setdefault(first, []).append(row[0])
        parts += [f"## {name}", types[name].summary]
        parts += [markdown_table(["Setting", "Meaning", "Default"], rows)] if rows else []
        parts += [f"As for [{k}](#{k}): {', '.join(names)}." for k, names in shared.items()]
    return "\n\n".join(parts)


def commands(_: str) -> str:
    def described(name: str, command: Any) -> Iterator[str]:
        for word, inner in getattr(command, "commands", {}).items():
            yield from described(f"{name} {word}".strip(), inner)
        if hasattr(command, "commands"):
            return
        usage, rows = ["splitbench", name], []
        for option in command.params:
            is_option = option.param_type_name == "option"
            words = [*option.opts[:1]] * is_option
            words += [] if is_option and option.is_flag else [option.metavar or option.name.upper()]
            if option.required or not is_option:
                usage.append(" ".join(words) if option.required else f"[{words[0]} ...]")
            default = "" if option.default is None or option.default is False else option.default
            rows.append([f"`{' '.join(words)}`", option.help or "", str(default)])
        yield from (f"## {name}", inspect.cleandoc(command.help), f"    {' '.join(usage)}")
        yield from [markdown_table(["Option", "Meaning", "Default"], rows)] if rows else []

    return "\n\n".join(described("", typer.main.get_command(app)))


def metrics(table: str) -> str:
    def unit(text: str) -> str:
        return text.format(y="output", time="time", currency="money")

    rows = [
        [f"`{name}`", f"{metric.definition}.", unit(metric.unit), "Yes" if metric.objective else ""]
        for name, metric in TABLES[table].items()
    ]
    width = 4 if table == "metrics" else 3
    return markdown_table(
        ["Column", "Definition", "Unit", "Objective"][:width], [row[:width] for row in rows]
    )


def docstring(item: Any) -> str:
    """As Markdown, with a table for each section."""

    def as_table(heading: str, texts: dict[str, str]) -> str:
        split = {name: [name] if "(" in name else name.split(", ") for name in texts}
        rows = [[", ".join(f"`{part}`" for part in split[name]), texts[name]] for name in texts]
        return markdown_table([HEADINGS[heading], "Meaning"], rows) + "\n"

    text = inspect.cleandoc(item.__doc__ or "")
    text = SECTION.sub(lambda found: as_table(found[1], entries(found[2])), text).strip()
    fields = attribute_docstrings(item) if inspect.isclass(item) else {}
    return f"{text}\n\n{as_table('Attributes', fields)}".strip() if fields else text


def details(name: str) -> str:
    """A docstring without its first line, which is for the reader of the code."""
    return docstring(resolve_name(name)).partition("\n\n")[2]


def public(names: str) -> str:
    parts = []
    for name in names.split(", "):
        item = getattr(splitbench, name)
        item = getattr(item, "py_func", item)
        parts.append(f"### {name}")
        if inspect.isfunction(item):
            arguments = inspect.signature(item).parameters.values()
            bare = [argument.replace(annotation=argument.empty) for argument in arguments]
            call = f"{name}{inspect.Signature(bare)}"
            parts.append(textwrap.fill(call, 88, initial_indent=" " * 4, subsequent_indent=" " * 8))
        parts.append(docstring(item))
    return "\n\n".join(parts)


def cases(_: str) -> str:
    parts = []
    for name, file in builtin_cases().items():
        text = file.read_text("utf-8")
        comment = re.sub(r"^# ?", "", re.match(r"(#.*\n)*", text)[0], flags=re.MULTILINE).strip()
        source = f"[The case file](../../{file.resolve().relative_to(ROOT).as_posix()})"
        parts += [f"## {name}", f"{tomllib.loads(text)['description']}. {source} has the details."]
        parts += [comment.replace("$", r"\$")] if comment else []
    return "\n\n".join(parts)


def limits(listed: str) -> str:
    """`WHAT = module.CONSTANT`, separated by semicolons."""
    pairs = (pair.split(" = ") for pair in listed.split("; "))
    return markdown_table(["What", "At most"], [[k, f"{resolve_name(v):,}"] for k, v in pairs])


def result_table(argument: str) -> str:
    """A table of results/. `COLUMN = a, b` picks rows, and `columns = a, b as B` picks columns."""
    path, *options = argument.split("; ")
    wanted = {key: values.split(", ") for key, values in (x.split(" = ") for x in options)}
    lines = [line for line in (ROOT / path).read_text("utf-8").splitlines() if line[:1] == "|"]
    head, rule, *body = ([x.strip() for x in re.split(r"(?<!\\)\|", line)[1:-1]] for line in lines)
    columns = [column.split(" as ", 1) for column in wanted.pop("columns", head)]
    rows = [row for row in body if all(row[head.index(key)] in wanted[key] for key in wanted)]
    if not rows:
        raise ValueError(f"{argument} picks no rows")
    rule = ["---:" if cell.endswith(":") else "---" for cell in rule]
    picked = [[row[head.index(column[0])] for column in columns] for row in (rule, *rows)]
    return "\n".join(f"| {' | '.join(row)} |" for row in ([c[-1] for c in columns], *picked))


PARTS: dict[str, Callable[[str], str]] = {
    "table": result_table,
    **{part.__name__: part for part in (keys, controllers, commands, metrics, public, details)},
    **{part.__name__: part for part in (cases, limits)},
}


def filled(text: str) -> str:
    def fill(found: re.Match[str]) -> str:
        kind, argument = found.groups()
        return f"<!-- {kind}: {argument} -->\n\n{PARTS[kind](argument)}\n\n<!-- end -->"

    return PART.sub(fill, text)


if __name__ == "__main__":
    for page in map(Path, sys.argv[1:] or sorted(ROOT.glob("docs/**/*.md"))):
        page.write_text(filled(page.read_text("utf-8")), "utf-8")
