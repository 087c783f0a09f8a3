"""The manual's examples run as printed, its links lead somewhere, and no part of it is stale."""

import re
import shlex
import tomllib
from pathlib import Path

import pytest

import splitbench
from docs.site import generate

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
PAGES = sorted(DOCS.glob("**/*.md"))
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


def code_spans(*pages):
    text = "".join((DOCS / page).read_text("utf-8") for page in pages)
    return set(re.findall(r"`([^`\n]+)`", text))


@pytest.mark.slow
@pytest.mark.parametrize("page", [*filter(examples, PAGES)], ids=name_of)
def test_examples_run_and_write_only_documented_tables(cli, page):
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

    documented = code_spans("reference/results.md", "reference/metrics.md", "reference/python.md")
    for run in Path().glob("**/run.json"):
        own_metrics = splitbench.Result.load(run.parent).run.get("metrics", [])
        for table in run.parent.glob("*.csv"):
            if not table.match("*-*.csv"):  # the signals from which a report is drawn
                columns = table.read_text("utf-8").partition("\n")[0].split(",")
                assert {table.name, *columns} - documented - {*own_metrics} == set()


def anchors(page):
    headings = re.findall(r"^#+ (.*)", BLOCK.sub("", page.read_text("utf-8")), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_links_lead_somewhere():
    dead = []
    for page in (*ROOT.glob("*.md"), ROOT / "results" / "README.md", *PAGES):
        prose = BLOCK.sub("", page.read_text("utf-8"))
        for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose):
            target = page.parent / path if path else page
            # The site has no folders, so a page of the manual must link to a file.
            found = target.is_file() if page in PAGES else target.exists()
            if not found or (anchor and anchor not in anchors(target)):
                dead.append(f"{name_of(page)}: {path}#{anchor}")
    assert not dead, "\n".join(dead)


def test_generated_parts_are_up_to_date():
    texts = {name_of(page): page.read_text("utf-8") for page in PAGES}
    stale = [name for name, text in texts.items() if generate.filled(text) != text]
    assert stale == [], "run: python docs/site/generate.py"


def test_the_reference_explains_every_name():
    reference = "".join(page.read_text("utf-8") for page in DOCS.glob("reference/*.md"))
    assert re.findall(r"^\| (`.*?`) \| (?: \||One of)", reference, re.MULTILINE) == []
    python = (DOCS / "reference/python.md").read_text("utf-8")
    assert [x for x in splitbench.__all__ if not re.search(rf"(### |`@?){x}\b", python)] == []


def test_the_citation_has_the_packages_version():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["version"]
    assert f"\nversion: {version}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
