"""The examples in the README, the manual and the docstrings run."""

import doctest
import importlib
import pkgutil
import re
import shlex
import warnings
from pathlib import Path

import pytest
import typer

import scmadesign
from scmadesign.cli.main import application

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]

# Parts of the notes and warnings that a page tells its reader to expect. Any other fails the page.
CONTEST = ["no descent beat", "the design only ties with"]
OWN_CHANNEL = ["is read with samples along", "are the limit on"]
NO_DIVERSITY = "will make many errors in fading"
EXPECTED = {
    "api.md": CONTEST,
    "design.md": [NO_DIVERSITY],
    "graphs.md": [NO_DIVERSITY, "short cycle"],
    "ldpc.md": [", rate "],
    "objectives.md": [*CONTEST, NO_DIVERSITY, "short cycle"],
    "own.md": OWN_CHANNEL,
}


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)


def commands(block):
    lines = block.replace("\\\n", " ").splitlines()
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("scmadesign ")]


def surprises(page, cli, capsys):
    """Run a page's examples in order. Return each printed None, and each note that it does not expect.

    `sh` and `python` blocks run. Long commands stand in `text` blocks, and must at least parse.
    """
    names, printed, notes = {"__name__": "__main__"}, [], []
    for language, block in blocks(page):
        if language == "python":
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", UserWarning)
                exec(compile(block, page.name, "exec"), names)
            notes += [str(each.message) for each in caught]
            printed += capsys.readouterr().out.splitlines()
        for words in commands(block):
            if language == "sh":
                outcome = cli(*words)
                assert outcome.status == 0, (words, outcome.err)
                notes += re.findall(r"^note: (.*)", outcome.err, re.MULTILINE)
                printed += outcome.out.splitlines()
            else:
                command = typer.main.get_command(application(words[:1])).commands[words[0]]
                assert command.make_context(words[0], words[1:]).params
    unexpected = [note for note in notes if not any(part in note for part in EXPECTED.get(page.name, []))]
    return [line for line in printed if re.search(r"\b(None|nan)\b", line)] + unexpected


@pytest.mark.parametrize(
    "page",
    [pytest.param(page, marks=[pytest.mark.slow] * (page.name != "README.md")) for page in PAGES],
    ids=lambda page: page.name,
)
def test_a_pages_examples_run_in_order(cli, capsys, monkeypatch, page):
    if page.name == "tutorial.md":  # It asks its reader to save the first example of another page.
        waveform = next(
            block for language, block in blocks(page.with_stem("waveforms")) if language == "python"
        )
        Path("my_ofdm.py").write_text(waveform, encoding="utf-8")
        monkeypatch.syspath_prepend(Path.cwd())
    found = surprises(page, cli, capsys)
    assert not found, "\n".join(found)


@pytest.mark.parametrize(
    ("example", "surprise"),
    [
        ("python\nprint('mine', None)", "mine None"),
        ("python\nimport warnings; warnings.warn('too thin')", "too thin"),
        ("sh\nscmadesign construct one-bit --rotation latin", "the MED is 0"),
    ],
)
def test_a_none_a_warning_or_a_note_is_a_surprise(cli, capsys, tmp_path, example, surprise):
    page = tmp_path / "page.md"
    page.write_text(f"```{example}\n```\n", encoding="utf-8")
    (found,) = surprises(page, cli, capsys)
    assert surprise in found


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings]


@pytest.mark.slow
def test_docstring_examples(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    found = {module.name for module in pkgutil.walk_packages(scmadesign.__path__, "scmadesign.")}
    for package in ("scmadesign.solvers", "scmadesign.codebooks"):
        found |= {
            module.name
            for module in pkgutil.walk_packages(importlib.import_module(package).__path__, f"{package}.")
        }
    results = [doctest.testmod(importlib.import_module(name)) for name in sorted(found)]
    assert sum(result.failed for result in results) == 0
    assert sum(result.attempted for result in results) > 20
