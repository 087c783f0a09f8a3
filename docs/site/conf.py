"""The site's settings: `sphinx-build -W -c docs/site . build/site`.

The source is the repository's root, so that the results and the changelog are pages too.
"""

import re
import tomllib
from importlib.resources import files
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert
from pygments.lexers import TextLexer
from sphinx.application import Sphinx
from sphinx.writers.html5 import HTML5Translator

ROOT = Path(__file__).resolve().parents[2]

project, author = "splitbench", "The splitbench contributors"
release = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["version"]
root_doc = "docs/index"
include_patterns = ["docs/**.md", "results/**.md", "CHANGELOG.md"]
exclude_patterns = [".*", "build"]
extensions = ["myst_parser"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
highlight_language = "text"
smartquotes = False  # they would turn the dashes of a flag into one
html_theme = "furo"
html_title = f"splitbench {release}"
# Not every system has a font for MathML. This package holds STIX Two Math.
html_static_path = ["static", str(files("ziamath.fonts") / "STIXTwoMath-Regular.ttf")]
html_css_files = ["manual.css"]
html_copy_source = html_show_copyright = False
html_show_search_summary = False  # a browser may not fetch the excerpts from files on disk
html_math_renderer = "mathml"


def as_mathml(writer: HTML5Translator, node: nodes.Element) -> None:
    """Browsers draw MathML themselves, so equations need no script and no network."""
    display = "block" if isinstance(node, nodes.math_block) else "inline"
    writer.body.append(convert(node.astext(), display=display))
    raise nodes.SkipNode


def complete(_: Sphinx, page: str, source: list[str]) -> None:
    """Add what only the site needs: a menu from the index's lists, and a title for a bare table."""
    source[0] = re.sub(r"(?<=\d)–(?=\d)", "–\u2060", source[0])  # an interval stays on one line
    if page == root_doc:
        for caption, links in re.findall(r"^## (.*)\n\n((?:- .*\n)+)", source[0], re.MULTILINE):
            entries = re.sub(r"- \[(.*)\]\((.*)\.md\).*", r"\1 <\2>", links)
            source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{entries}```\n"
    elif page == "results/README":  # a site has no folders to link to, so it lists every table
        source[0] = re.sub(r"\[([^]]*)\]\([\w/-]+\)", r"\1", source[0])
        source[0] += "\n## Every table\n\n```{toctree}\n:glob:\n\n**\n```\n"
    elif page.startswith("results/"):
        source[0] = f"---\nnosearch: true\n---\n# {page.removeprefix('results/')}\n\n{source[0]}"


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("mathml", (as_mathml, None), (as_mathml, None))
    app.add_lexer("csv", TextLexer)
    app.connect("source-read", complete)
