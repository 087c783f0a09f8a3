"""The text of a function: its syntax tree, its comments, and the names that it can see."""

import ast
import builtins
import inspect
import io
import tokenize
from functools import lru_cache
from pathlib import Path
from types import CodeType, FunctionType
from typing import Any

from plants.jit.fingerprint import is_ours


class Untranslatable(Exception):
    """The law can be simulated, but not exported. The message says why."""

    #: Whether the message names a line yet.
    placed = False


class Source:
    def __init__(self, function: Any) -> None:
        self.function: FunctionType = getattr(function, "py_func", function)
        code = self.function.__code__
        self.name, self.file = code.co_name.strip("_"), Path(code.co_filename).name
        try:
            text = "".join(inspect.findsource(code)[0])
        except OSError:
            raise Untranslatable(f"the text of {code.co_name} is in no file") from None
        self.tree, self.assigned = _definition(text, code)
        #: For each line, the comment lines just above it and the comment beside it.
        self.comments = _comments(text)
        self.summary = (ast.get_docstring(self.tree) or "").partition("\n\n")[0]
        cells = self.function.__closure__ or ()
        self._closure = dict(zip(code.co_freevars, cells, strict=True))
        options = getattr(function, "targetoptions", {})
        #: Whether a bad index or a division by zero raises, as it does in all but our own kernels.
        self.is_checked = not (options and is_ours(self.function))
        self.counts_from_end = self.function.__globals__.get("NEGATIVE_INDICES", True)
        #: Whether it is one formula, whose steps need no names.
        self.is_brief = bool(options.get("forceinline")) and len(self.tree.body) <= 4

    def outer(self, name: str) -> Any:
        if name in self._closure:
            return self._closure[name].cell_contents
        for names in (self.function.__globals__, vars(builtins)):
            if name in names:
                return names[name]
        raise Untranslatable(f"{name} has no value here. Give it one before any loop or branch")

    def bound(self, ordered: tuple[Any, ...], named: dict[str, Any]) -> dict[str, Any]:
        """The arguments of a call, by name."""
        code = self.function.__code__
        if len(ordered) == code.co_argcount and not (named or self.tree.args.vararg):
            return dict(zip(code.co_varnames, ordered, strict=False))
        try:
            bound = inspect.signature(self.function).bind(*ordered, **named)
        except TypeError as error:
            raise Untranslatable(f"the call of {code.co_name} is wrong: {error}") from None
        bound.apply_defaults()
        return bound.arguments


@lru_cache(256)
def _definition(text: str, code: CodeType) -> tuple[ast.FunctionDef, set[str]]:
    """With the names that it assigns to."""
    definitions, module = _parsed(text)
    tree = definitions.get((code.co_name, code.co_firstlineno))
    if tree is None and code.co_name == "<lambda>":
        raise Untranslatable("a lambda cannot be translated. Write it with def")
    # A notebook's cell cannot change, and is compiled in a way of its own.
    on_disk = Path(code.co_filename).is_file()
    if tree is None or (on_disk and not _holds(module, code)):
        raise Untranslatable(f"the file of {code.co_name} has changed since Python loaded it")
    names = (node for node in ast.walk(tree) if isinstance(node, ast.Name))
    return tree, {name.id for name in names if isinstance(name.ctx, ast.Store)}


def _holds(outer: CodeType, code: CodeType) -> bool:
    """Whether `code` is among the functions of `outer`, unchanged."""
    inner = (part for part in outer.co_consts if isinstance(part, CodeType))
    same = outer.co_code == code.co_code and outer.co_names == code.co_names
    return (same and outer.co_consts == code.co_consts) or any(_holds(part, code) for part in inner)


@lru_cache(64)
def _parsed(text: str) -> tuple[dict[tuple[str, int], ast.FunctionDef], CodeType]:
    """The functions by name and line, and the whole text compiled."""
    definitions = {
        (node.name, min([node.lineno, *(part.lineno for part in node.decorator_list)])): node
        for node in ast.walk(ast.parse(text))
        if isinstance(node, ast.FunctionDef)
    }
    return definitions, compile(text, "", "exec", ast.PyCF_ALLOW_TOP_LEVEL_AWAIT, dont_inherit=True)


@lru_cache(64)
def _comments(text: str) -> dict[int, str]:
    found: dict[int, str] = {}
    for token in tokenize.generate_tokens(io.StringIO(text).readline):
        if token.type == tokenize.COMMENT:
            line, words = token.start[0], token.string.lstrip("#: ")
            words = "" if words.startswith(("type:", "noqa")) else words
            stands_alone = token.line.lstrip().startswith("#")
            found[line + stands_alone] = f"{found.pop(line, '')} {words}".strip()
    return found
