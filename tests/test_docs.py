"""The manual's examples run as printed, and its links lead somewhere."""

import re
import shlex
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = sorted(ROOT.glob("docs/**/*.md"))
# A comment before a block names the file that it is, or flags that make its commands quick.
BLOCK = re.compile(
    r"(?:<!-- (?:file: (\S+)|quick: ([^\n]+)) -->\n)?^```(\w*)\n(.*?)^```$",
    re.DOTALL | re.MULTILINE,
)


def name_of(page):
    return page.relative_to(ROOT).as_posix().removeprefix("docs/")


def examples(page):
    blocks = BLOCK.findall(page.read_text("utf-8"))
    return [block for block in blocks if block[0] or block[2] in ("sh", "python")]


@pytest.mark.parametrize("page", [*filter(examples, PAGES)], ids=name_of)
def test_examples_run(cli, page):
    namespace = {"__name__": "example"}
    for file, quick, language, text in examples(page):
        if file:
            Path(file).write_text(text, "utf-8")
        elif language == "python":
            exec(text, namespace)
        else:
            for command in filter(None, (shlex.split(x, True) for x in text.splitlines())):
                assert command[0] == "splitbench"
                status, printed = cli(*command[1:], *shlex.split(quick))
                assert status == 0, printed


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", [ROOT / "README.md", *PAGES], ids=name_of)
def test_links_lead_somewhere(page):
    prose = BLOCK.sub("", page.read_text("utf-8"))
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), anchor
