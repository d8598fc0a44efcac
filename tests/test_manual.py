"""The README, the docs and the examples say what the code does."""

import re
import runpy
import sys
from pathlib import Path

import pytest
from evidence import everyday_jobs

import tdsl

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SCRIPTS = sorted(path for path in (ROOT / "examples").glob("*.py") if path.stem != "reference_problems")
ARGUMENTS = {"soundness": ["3"], "random_designs": ["1"]}
DRAWING = {"first_design", "inspection_tour", "paper_envelope", "paper_overshoot", "settling_against_effort"}
NUMBER = re.compile(r"\d+\.?\d*(?:e[-+]?\d+)?")


pytestmark = pytest.mark.usefixtures("in_a_scratch_folder")


def text(path):
    return path.read_text(encoding="utf-8")


def assert_same_output(shown, printed):
    """The same words, and the same numbers but for what another machine's solver may change."""
    assert NUMBER.sub("#", shown).split() == NUMBER.sub("#", printed).split()
    expected = [float(number) for number in NUMBER.findall(shown)]
    assert [float(number) for number in NUMBER.findall(printed)] == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_block_runs_and_prints_what_the_page_shows(page, capsys):
    namespace = {"__name__": "__main__"}
    for code, shown in re.findall(r"^```python\n(.*?)^```\n(?:\n```text\n(.*?)^```)?", text(page), re.S | re.M):
        exec(compile(code, str(page), "exec"), namespace)
        printed = capsys.readouterr().out
        if shown:
            assert_same_output(shown, printed)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    for target, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", text(page)):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", text(path), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_the_api_page_names_everything_public():
    page = text(ROOT / "docs" / "api.md")
    assert [name for name in tdsl.__all__ if not re.search(rf"`{name}\b", page)] == []


def test_the_readme_lists_every_page_and_shows_the_first_example():
    readme = text(ROOT / "README.md")
    assert all(f"(docs/{page.name})" in readme for page in PAGES[1:])
    assert re.search(r"```python\n(.*?)```", readme, re.S)[1] in text(ROOT / "examples" / "first_design.py")


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda script: script.stem)
def test_every_example_runs(script, monkeypatch, capsys):
    arguments = ["picture.png"] if script.stem in DRAWING else ARGUMENTS.get(script.stem, [])
    monkeypatch.setattr(sys, "argv", [str(script), *arguments])
    try:
        runpy.run_path(str(script), run_name="__main__")
    except SystemExit as ending:
        assert not ending.code
    assert capsys.readouterr().out
    assert Path("picture.png").exists() == (script.stem in DRAWING)


@pytest.mark.parametrize("job", ["heat_exchanger", "converter", "drive", "identified", "existing"])
def test_an_everyday_job_ends_in_a_proof_and_a_file(job, tmp_path):
    assert everyday_jobs.JOBS[job](tmp_path).verdict == "proved"
    assert any(file.stat().st_size for file in tmp_path.iterdir())
