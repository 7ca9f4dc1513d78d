"""The manual's examples, run as written. A `text` block after one is its real output."""

import re
import shlex

import numpy as np
import pytest
from support import ROOT

import gpuvar as gv
from gpuvar import _methods, _processes
from gpuvar._cli import main

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"(<!-- not run -->\n)?```(python|sh)\n(.*?)```\n(?:\n```text\n(.*?)```)?", re.S)
FENCE = re.compile(r"```.*?```", re.S)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", FENCE.sub("", page.read_text(encoding="utf-8")), re.M)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def comparable(output):
    return re.sub(r"backend \w+, [\d.]+ s", "", output).split()


@pytest.mark.filterwarnings("ignore::gpuvar.EstimateWarning")
@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_examples_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("COLUMNS", raising=False)  # Wide tables would be folded.
    for name in ("run.csv", "chain1.csv", "chain2.csv"):
        values = np.random.default_rng(len(name)).exponential(size=(500, 2))
        np.savetxt(name, values, delimiter=",", header="wait,cost", comments="")
    text, names = page.read_text(encoding="utf-8"), {}
    for skipped, language, code, output in BLOCK.findall(text):
        if skipped:
            continue
        if language == "python":
            exec(code, names)
        for line in code.replace("\\\n", " ").splitlines():
            if language == "sh" and line.startswith("gpuvar "):
                assert main(shlex.split(line, comments=True)[1:]) == 0, line
        printed = capsys.readouterr().out
        assert not output or comparable(printed) == comparable(output)


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_links_lead_somewhere(page):
    prose = FENCE.sub("", page.read_text(encoding="utf-8"))
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / name if name else page
        assert target.is_file(), name
        assert not anchor or anchor in anchors(target), f"{name}#{anchor}"


def test_the_readme_lists_every_page():
    manual = (ROOT / "README.md").read_text(encoding="utf-8").partition("## Manual")[2]
    listed = re.findall(r"^\| \[[^]]+\]\(docs/([\w.]+)\)", manual, re.M)
    pages = {path.name for path in (ROOT / "docs").iterdir() if path.suffix in (".md", ".rst")}
    assert set(listed) == pages - {"index.md"}


def test_the_reference_lists_every_public_name():
    listed, module = set(), None
    for line in (ROOT / "docs/reference.rst").read_text(encoding="utf-8").splitlines():
        if match := re.fullmatch(r"\.\. (?:auto)?module:: (\S+)", line):
            module = match[1]
            listed.add(module)
        elif match := re.fullmatch(r"(?:\.\. data::|  ) (\w+)", line):
            listed.add(f"{module}.{match[1]}")
    modules = gv, gv.theory, gv.diagnostics, gv.plot
    public = {f"{module.__name__}.{name}" for module in modules for name in module.__all__}
    assert listed == {"gpuvar", *public}


def test_the_manual_names_every_method_and_process():
    for page, registry in (("methods.md", _methods), ("studies.md", _processes)):
        text = (ROOT / "docs" / page).read_text(encoding="utf-8")
        assert not [name for name in registry.CLASSES if f"`{name}(" not in text]
