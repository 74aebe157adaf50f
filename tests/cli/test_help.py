"""The help of each command."""

import re

import pytest
from typer.main import get_command

from scmadesign.cli.help import _HEADINGS
from scmadesign.cli.main import application

COMMANDS = get_command(application()).commands


@pytest.mark.parametrize("name", COMMANDS)
def test_each_option_stands_once_and_the_usual_ones_first(cli, name):
    out = cli(name, "--help").out
    sections = dict(re.findall(r"^(\S.*):\n((?: .*\n)+)", out, re.MULTILINE))
    flags = [re.findall(r"^  (?:-\w, )?(--[\w-]+)", text, re.MULTILINE) for text in sections.values()]
    declared = [each.opts[0] for each in COMMANDS[name].params if each.param_type_name == "option"]
    assert sorted(flag for each in flags for flag in each) == sorted([*declared, "--help"])
    assert max(map(len, flags)) <= 16 and "list[" not in out
    assert "Usual options" not in list(sections)[1 + ("Arguments" in sections) :]


def test_headings_name_only_options_that_exist():
    names = {each.name for command in COMMANDS.values() for each in command.params}
    assert {name for _, listed in _HEADINGS for name in listed.split()} - names == {"help"}


def test_summaries_are_whole_and_a_start_is_explained(cli):
    out = " ".join(cli("--help").out.split())
    assert all(command.help.splitlines()[0] in out for command in COMMANDS.values())
    assert "A start is" in " ".join(cli("optimize", "--help").out.split())


def test_the_help_has_none_of_the_marks_that_some_versions_of_typer_add(cli):
    out = cli("evaluate", "--help").out
    assert out.startswith("Usage: scmadesign evaluate [OPTIONS] CODEBOOK...\n")
    assert re.search(r"^  CODEBOOK\.\.\. +Files or", out, re.MULTILINE)
    assert re.search(r"^  --seed INTEGER .*  \[default: 0\]$", out, re.MULTILINE)
    assert not re.search(r"\\\[|<\w+>", out)


def test_a_mistyped_command_gets_one_suggestion(cli):
    outcome = cli("evaluat")
    assert outcome.refused("Did you mean 'evaluate'?") and outcome.err.count("Did you mean") == 1
