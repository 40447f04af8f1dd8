"""The options that override the reader's guesses mean the same in Python, in a model file and on the command line."""

import inspect
from pathlib import Path

import pytest

import bayes_sfa as sfa
from bayes_sfa import cli
from bayes_sfa.cli.model_file import READING
from bayes_sfa.cli.options import resolve

TABLE = "Area,Month,Soil\narea,month,soil\nha,,code\n1.5,01,3\n2.5,11,4\n4,12,7\n9,09,3\n8,02,1\n"
WORDS = "--header 2 --label-row 1 --numeric month --factors soil --keep-rows 6 --skip-rows 3 7-"
KEYS = 'header = 2\nlabel_row = 1\nnumeric = "month"\nfactors = ["soil"]\nkeep_rows = 6\nskip_rows = [3, "7-"]'


def test_a_model_file_and_the_command_line_have_every_option_of_read_table():
    options = set(inspect.signature(sfa.read_table).parameters) - {"path"}
    assert options == set(READING) and options <= set(vars(cli._parse(["check", "a.csv"])))


@pytest.mark.parametrize("words", [f"{WORDS} a.csv", "a.toml"])
def test_the_overrides_reach_the_reader(tmp_path, monkeypatch, words):
    monkeypatch.chdir(tmp_path)
    Path("a.csv").write_text(TABLE)
    Path("a.toml").write_text(f'format = 1\n[data]\npath = "a.csv"\n{KEYS}\n[model]\nformula = "area ~ month"\n')
    frame = resolve(cli._parse(["check", *words.split()])).read_data()
    assert frame.to_dict("list") == {"area": [1.5, 2.5, 4], "month": [1, 11, 12], "soil": [3, 4, 7]}
    assert (frame["soil"].dtype.name, frame.attrs["variable_labels"]["area"]) == ("category", "Area")
