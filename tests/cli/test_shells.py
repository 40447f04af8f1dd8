"""What a message suggests typing reaches the program unchanged in sh, PowerShell and cmd.exe.

Only sh is run. The other two are read by their documented rules of quoting.
"""

import re
import shlex
import shutil
import subprocess

import pandas as pd
import pytest

from bayes_sfa import cli
from bayes_sfa.cli import shells
from bayes_sfa.messages import Option

FIT = cli._parse(["fit", "a.csv"]).dialect
ANYWHERE = ["y ~ x + C(year)", "R&D", "a;b", "a,b", "don't know", "I(a != 1)", "yield (%)", "a^2", "@x", "Huế 2"]
ANYWHERE += [r"C:\my data\a.toml", "a|b", "x<1", "{a}", "#1", "~"]
EXPANDED = ["y ~ `farm size`", "US$5", "it's `a b`"]


@pytest.fixture
def windows(monkeypatch):
    monkeypatch.setattr(shells, "_on_windows", lambda: True)


def in_cmd(word):
    assert re.fullmatch(r'"[^"]*"|[\w./:-]+', word)
    assert not re.search("%.+%", word)
    return word.strip('"')


def in_powershell(word):
    if re.fullmatch(r"'(?:[^']|'')*'", word):
        return word[1:-1].replace("''", "'")
    assert re.fullmatch(r'"[^"$`]*"|[\w./:-]+', word)
    return word.strip('"')


@pytest.mark.skipif(shutil.which("sh") is None, reason="there is no sh")
def test_sh_passes_on_every_value_unchanged(monkeypatch):
    monkeypatch.setattr(shells, "_on_windows", lambda: False)
    values = [*ANYWHERE, *EXPANDED, 'f == "a"', "ends\\", "%a%", "no!"]
    shown = subprocess.run(["sh", "-c", f"printf '%s\\n' {shells.command(values)}"], capture_output=True, check=True)
    assert shown.stdout.decode().splitlines() == values


@pytest.mark.parametrize("value", ANYWHERE)
def test_one_spelling_serves_all_three_shells(value, monkeypatch):
    monkeypatch.setattr(shells, "_on_windows", lambda: False)
    word = shells.command([value])
    monkeypatch.setattr(shells, "_on_windows", lambda: True)
    assert shells.command([value]) == word
    assert in_cmd(word) == in_powershell(word) == value


@pytest.mark.parametrize("value", EXPANDED)
def test_on_windows_what_powershell_would_expand_is_written_for_each_shell(value, windows):
    found = re.fullmatch(r"--formula (.*) \(in cmd\.exe: --formula (.*)\)", FIT(Option("formula", value)))
    assert in_powershell(found[1]) == in_cmd(found[2]) == value


@pytest.mark.parametrize(("value", "line"), [('I(f == "a")', r'"I(f == \"a\")"'), ("f %in% g", '"f %in% g"')])
def test_what_a_windows_shell_cannot_pass_on_is_given_for_the_model_file(value, line, windows):
    assert FIT(Option("noise", value)) == f"noise = {line} in the model file"


def test_values_that_look_like_options_each_get_their_own_flag():
    typed = FIT(Option("missing_values", [-9, -1e30, "-x"]))
    assert cli._parse(["fit", "a.csv", *shlex.split(typed)]).missing_values == ["-9", "-1e+30", "-x"]


def test_init_quotes_a_file_whose_name_a_shell_would_split(tmp_path, monkeypatch, capsys, windows):
    monkeypatch.chdir(tmp_path)
    pd.DataFrame({"y": [1, 2], "x": [3, 4]}).to_csv("R&D(1).csv", index=False)
    assert cli.main(["init", "R&D(1).csv"]) == 0
    assert capsys.readouterr().out.endswith('bayes-sfa check "R&D(1).toml"\n')
