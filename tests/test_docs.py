"""The manual's examples, run as written. A `text` block after one is its real output."""

import re
import shlex

import numpy as np
import pytest
from support import ROOT

from gpuvar import _methods, _processes
from gpuvar._cli import main

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"(<!-- not run -->\n)?```(python|sh)\n(.*?)```\n(?:\n```text\n(.*?)```)?", re.S)


def comparable(output):
    return re.sub(r"backend \w+, [\d.]+ s", "", output).split()


@pytest.mark.filterwarnings("ignore::gpuvar.EstimateWarning")
@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_examples_run_and_links_lead_somewhere(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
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
    for target in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / target).exists(), target


def test_the_reference_names_every_method_and_process():
    for page, registry in (("methods.md", _methods), ("studies.md", _processes)):
        text = (ROOT / "docs" / page).read_text(encoding="utf-8")
        assert not [name for name in registry.CLASSES if f"`{name}(" not in text]
