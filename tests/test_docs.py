"""The manual points only at what exists."""

import re
import runpy
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PAGES = [*ROOT.glob("*.md"), *sorted(ROOT.glob("docs/*.md"))]


def anchors(page):
    headings = re.findall(r"^#+ (.*)$", page.read_text("utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for link in re.findall(r"\]\((?!http)([^) ]+)\)", page.read_text("utf-8")):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert target.exists() and (not anchor or anchor in anchors(target)), link


def test_the_functions_that_the_algorithm_page_names_are_in_their_files():
    text = (ROOT / "docs" / "algorithm.md").read_text("utf-8")
    pointers = re.findall(r"\[`(\w+)`\]\(([^)]+\.[ch])\)", text)
    assert len(pointers) > 15
    for name, path in pointers:
        assert re.search(rf"\b{name}\(", (ROOT / "docs" / path).read_text("utf-8")), name


def test_the_reference_is_that_of_todays_docstrings():
    pytest.importorskip("cvxpy")
    maker = runpy.run_path(str(ROOT / "docs" / "make_reference.py"))
    assert maker["PAGE"].read_text("utf-8") == maker["page"](), "run `make reference`"
