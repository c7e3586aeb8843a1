"""The docs' snippets run, and their links lead somewhere."""

import re
import runpy
import shlex
import sys
from pathlib import Path

import pytest

from tests.conftest import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
WALKTHROUGHS = ("README.md", "tutorial.md")  # their commands run too


def snippets(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def run_command(line, cli, request):
    words = shlex.split(line, comments=True)
    if "hsdpa" in words:
        request.getfixturevalue("real_data")
    if words[0] == "make":  # These set up the tests themselves, so it is CI that runs them.
        assert shlex.join(words) in (ROOT / ".ci" / "run").read_text().splitlines()
    elif words != ["source", ".venv/bin/activate"]:
        assert words[0] == "groupcast"
        ran = cli("", *words[1:])
        assert ran.status == 0, ran.err
        assert "failed" not in ran.out


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_snippets_run_in_order(page, cli, request, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["snippet.py"])
    for language, text in snippets(page):
        if language == "python":
            named = re.match(r"# (\w+\.py)\n", text)
            (path := Path(named[1] if named else "snippet.py")).write_text(text)
            runpy.run_path(str(path))
        elif page.name in WALKTHROUGHS:
            for line in text.replace("\\\n", "").splitlines():
                run_command(line, cli, request)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_a_file_and_a_heading(page):
    for target in re.findall(r"\]\((?!https:)([^)]+)\)", page.read_text()):
        name, _, anchor = target.partition("#")
        path = page.parent / name if name else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            slugs = [re.sub(r"[^\w -]", "", one).lower().replace(" ", "-") for one in headings]
            assert anchor in slugs, target
