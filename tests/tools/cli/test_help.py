import re

import click
import pytest

from sparkling_tools.cli import main


def test_every_command_is_listed_once_with_a_whole_sentence(sparkling):
    rows = re.findall(r"^  ([a-z]+)  +(.*)", sparkling("--help").stdout, re.MULTILINE)
    assert sorted(name for name, _ in rows) == sorted(main.commands)
    assert [name for name, text in rows if text.endswith("...") or not text.endswith(".")] == []


@pytest.mark.parametrize("name", main.commands)
def test_every_option_is_listed_once_and_no_heading_has_more_than_ten(sparkling, name):
    sections = re.split(r"^\S.*:$", sparkling(name, "--help").stdout, flags=re.MULTILINE)[1:]
    listed = [re.findall(r"^  (?:-\w, )?(--[\w-]+)", section, re.MULTILINE) for section in sections]
    declared = [option.opts[-1] for option in main.commands[name].params if isinstance(option, click.Option)]
    assert sorted(flag for flags in listed for flag in flags) == sorted([*declared, "--help"])
    assert max(map(len, listed)) <= 10
    assert "--output" in listed[0] or "--output" not in declared
