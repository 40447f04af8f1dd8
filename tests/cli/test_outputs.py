"""Whatever goes wrong while writing, a folder holds one fit's files, and the new fit is somewhere."""

import errno
import os
import signal
import tempfile
from pathlib import Path

import pytest
from samples import simulated_farms

import bayes_sfa as sfa
from bayes_sfa.cli import main, outputs

pytestmark = pytest.mark.filterwarnings("ignore::bayes_sfa.errors.DataWarning")

NAMES = ("a.csv", "fit.nc", "z.xlsx")


def contents(folder):
    return {file.name: file.is_file() and file.read_text() for file in folder.iterdir()}


def write(folder, text, names=NAMES, then=lambda: None):
    with outputs.staging(folder, NAMES) as stage:
        for name in names:
            (stage / name).write_text(text)
        then()


@pytest.fixture
def out(tmp_path, monkeypatch):
    (tmp_path / "temporary").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "temporary"))
    write(tmp_path / "out", "old")
    return tmp_path / "out"


def refuse(monkeypatch, when, calls=("replace", "rename"), code=errno.EACCES):
    """Make the system refuse each of these calls that `when` is true of."""

    def guarded(real):
        def call(*given, **options):
            if when(*(Path(path) for path in given if isinstance(path, str | Path))):
                raise OSError(code, os.strerror(code))
            return real(*given, **options)

        return call

    for name in calls:
        monkeypatch.setattr(os, name, guarded(getattr(os, name)))


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("ends", [slice(0, 2), slice(1, 2)], ids=["held open", "not replaceable"])
def test_one_locked_file_leaves_all_the_earlier_files_and_keeps_all_the_new(out, monkeypatch, name, ends):
    refuse(monkeypatch, lambda *paths: out / name in paths[ends])
    with pytest.raises(sfa.Error, match=rf"{name}: .* Close any program .* results are in .*out-new-1\.$"):
        write(out, "new")
    assert contents(out) == dict.fromkeys(NAMES, "old")
    assert contents(out.with_name("out-new-1")) == dict.fromkeys(NAMES, "new")


def test_a_stop_after_any_rename_leaves_files_of_only_one_fit(out, monkeypatch):
    seen = []
    refuse(monkeypatch, lambda *paths: seen.append(set(contents(out).values()) - {False}))
    write(out, "new")
    assert len(seen) == 6 and max(map(len, seen)) == 1
    assert contents(out) == dict.fromkeys(NAMES, "new")


def test_an_earlier_file_that_the_new_fit_does_not_write_goes_too(out):
    (out / "mine.txt").write_text("mine")
    write(out, "new", names=["fit.nc"])
    assert contents(out) == {"fit.nc": "new", "mine.txt": "mine"}


def test_a_folder_that_appears_in_a_files_place_is_not_touched(out):
    def intrude():
        (out / "z.xlsx").unlink()
        (out / "z.xlsx" / "mine").mkdir(parents=True)

    with pytest.raises(sfa.Error, match=r"z\.xlsx: it is a folder.*out-new-1"):
        write(out, "new", then=intrude)
    assert contents(out) == {"a.csv": "old", "fit.nc": "old", "z.xlsx": False}
    assert (out / "z.xlsx" / "mine").is_dir()


def test_each_interrupted_fit_is_kept_and_the_user_is_told_where(out, capsys):
    def interrupt():
        raise KeyboardInterrupt

    for number in "12":
        with pytest.raises(KeyboardInterrupt):
            write(out, number, names=["fit.nc"], then=interrupt)
        assert f"out-new-{number}" in capsys.readouterr().err
    assert [contents(out.with_name(f"out-new-{number}")) for number in "12"] == [{"fit.nc": "1"}, {"fit.nc": "2"}]
    assert contents(out) == dict.fromkeys(NAMES, "old")


def test_an_interrupt_among_the_renames_is_too_late_to_stop_them(out, monkeypatch):
    refuse(monkeypatch, lambda *paths: signal.raise_signal(signal.SIGINT))
    write(out, "new")
    assert contents(out) == dict.fromkeys(NAMES, "new")


def test_a_disk_that_turns_read_only_sends_the_new_results_elsewhere(out, monkeypatch):
    temporary = out.with_name("temporary")
    outside = lambda *paths: not all(path.is_relative_to(temporary) for path in paths)  # noqa: E731
    refuse(monkeypatch, outside, ("replace", "rename", "mkdir"), errno.EROFS)
    with pytest.raises(sfa.Error, match=r"Read-only.*temporary.out-new-1"):
        write(out, "new")
    assert contents(out) == dict.fromkeys(NAMES, "old")
    assert contents(temporary) == {"out-new-1": False}
    assert contents(temporary / "out-new-1") == dict.fromkeys(NAMES, "new")


def test_a_fit_that_its_own_disk_has_no_room_for_is_saved_on_another(out, monkeypatch, capsys):
    simulated_farms(100).to_csv(data := out.with_name("farms.csv"), index=False)
    real, kept = Path.write_bytes, out.with_name("temporary") / "out-new-1"

    def fill(self, content):
        if not self.is_relative_to(kept):
            raise OSError(errno.ENOSPC, "No space left on device")
        return real(self, content)

    monkeypatch.setattr(Path, "write_bytes", fill)
    assert main(["fit", str(data), "--formula", "y ~ x1", "--method", "mle", "--out", str(out), "--overwrite"]) == 1
    message = capsys.readouterr().err
    assert "No space left" in message and str(kept) in message and ".partial" not in message
    assert contents(out) == dict.fromkeys(NAMES, "old")
    assert "beta[x1]" in sfa.load(kept / "fit.nc").params
    assert not out.with_name("out-new-1").exists()


@pytest.mark.parametrize("name", [".", "folder.nc", "x" * 300 + ".nc", "farms.csv/fit.nc"])
def test_a_path_that_cannot_be_a_file_is_refused_in_words(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    Path("folder.nc").mkdir()
    Path("farms.csv").touch()
    with pytest.raises(sfa.Error, match="Cannot write"):
        sfa.Frontier("y ~ x1", simulated_farms(100)).fit_map().save(name)
    with pytest.raises(sfa.Error, match="Cannot load"):
        sfa.load(name)
    assert sorted(contents(tmp_path)) == ["farms.csv", "folder.nc"]
