"""Each page's examples run in order, in one empty folder."""

import re
import shlex
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"(<!-- not run -->\n)?^```(\w*)\n(.*?)^```", re.DOTALL | re.MULTILINE)


def examples(page):
    found = BLOCK.findall(page.read_text("utf-8"))
    return [(language, text) for skipped, language, text in found if not skipped]


def run_line(gradkit, line):
    command, _, comment = line.partition("  #")
    command, _, target = command.partition(" > ")
    status = re.search(r"exits? (?:with )?(\d)", comment)
    output = gradkit(*shlex.split(command)[1:], status=int(status[1]) if status else 0)
    if target:
        Path(target.strip()).write_text(output, "utf-8")


@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=lambda page: page.name)
def test_examples_run(page, gradkit):
    namespace = {}
    for language, text in examples(page):
        if language == "python":
            exec(compile(text, page.name, "exec"), namespace)
        elif language == "sh":
            for line in text.replace("\\\n", " ").splitlines():
                if line.startswith("gradkit "):
                    run_line(gradkit, line)
        elif named := re.match(rf"# (\S+\.{language})\n", text):
            Path(named[1]).write_text(text[named.end() :], "utf-8")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", page.read_text("utf-8")):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
