"""A saved fit opens as it was, and a damaged or hostile file is refused in words."""

import datetime
import decimal
import json
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from samples import simulated_farms

import bayes_sfa as sfa
from bayes_sfa.inference.compat import groups_of
from bayes_sfa.io import netcdf
from bayes_sfa.io.codec import Decoder, Encoder
from bayes_sfa.model import default_priors as prior_defaults

pytestmark = pytest.mark.filterwarnings("ignore::bayes_sfa.errors.FitWarning")

DAYS = pd.date_range("2024-03-30", periods=3)
COLUMNS = {
    "float32": np.float32([0.1, np.nan, np.inf]),
    "uint64": np.uint64([0, 1, 2**64 - 1]),
    "bool": [True, False, True],
    "Int64": pd.array([2**62 + 1, None, -1], dtype="Int64"),
    "boolean": pd.array([True, None, False]),
    "text": ["<script>", None, "a\0ñ😀"],
    "string": pd.array(["007", None, ""], dtype="string"),
    "ordered": pd.Categorical(["low", None, "high"], ["unused", "low", "high"], ordered=True),
    "cut": pd.cut([1, 5, 9], [0, 4, 10]),
    "dates": DAYS.where([True, False, True]),
    "zoned": DAYS.tz_localize("Europe/Madrid").where([True, False, True]),
    "durations": DAYS - DAYS[0],
    "periods": DAYS.to_period("Q"),
    "mixed": pd.Series([1, "1", True], dtype=object),
    "gaps": pd.Series([np.nan, pd.NA, pd.NaT], dtype=object),
    "all text": pd.Series(["a", "b", None], dtype=object),
    "objects": pd.Series([datetime.date(2020, 1, 2), decimal.Decimal("1.10"), b"\xff"]),
    "containers": pd.Series([["float", "1"], (1, 2), {"a": {1}}]),
    "complex": [1j, 2, 3],
    "arrow": pd.array([1, None, 3], dtype="int64[pyarrow]"),
}


def through_json(value):
    encoder = Encoder()
    text = json.dumps(encoder.value(value), allow_nan=False)
    return Decoder(encoder.runs()).value(json.loads(text))


@pytest.mark.parametrize("name", COLUMNS)
def test_a_column_of_any_type_comes_back_exactly(name):
    frame = pd.DataFrame({name: COLUMNS[name]})
    pd.testing.assert_frame_equal(through_json(frame), frame, check_exact=True)
    assert list(map(type, through_json(frame)[name])) == list(map(type, frame[name]))


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(9, 0, -3, name="n"),
        pd.Index(["a", "a", None], name=("odd", 1)),
        pd.Index([(1, 2), "b", 3.5], tupleize_cols=False),
        pd.MultiIndex.from_arrays([["a", "a", None], DAYS], names=["farm", None]),
        pd.CategoricalIndex(list("xyx")),
        DAYS.tz_localize("UTC"),
    ],
)
def test_any_labels_of_rows_and_columns_come_back_exactly(index):
    frame = pd.DataFrame(np.eye(3), index=index, columns=index)
    pd.testing.assert_frame_equal(through_json(frame), frame, check_index_type=True, check_freq=False)


@pytest.fixture(scope="module")
def model():
    data = simulated_farms(150).rename(columns={"x2": "área / ha"})
    data = data.assign(
        d=data["d"].map({0: "no", 1: "joined"}), region=np.resize(["n\0", "s/é", "e"], 150), empty=np.nan
    )
    data.iloc[3, 0] = np.nan
    data.index = pd.MultiIndex.from_arrays(
        [np.resize(["a", "ñ\0"], 150), np.arange(150) // 4], names=["village", "farm"]
    )
    data.attrs = {"title": "Simulated", "notes": ["one"], "simulated": True, "coded_one": {"d": "joined"}}
    with pytest.warns(sfa.DataWarning):
        return sfa.Frontier(
            "y ~ center(x1) + poly(`área / ha`, 2) + region + d",
            data,
            treatment="d ~ x1 + w1 + w2",
            priors={"beta[d]": sfa.Prior("StudentT", nu=4, mu=0, sigma=2), "rho_u_zero": 0.3},
        )


@pytest.fixture(scope="module")
def posterior(model):
    return model.sample(20, tune=40, chains=2, cores=1, target_accept=0.8, random_seed=1, progressbar=False)


@pytest.fixture(scope="module")
def estimate(model):
    return model.fit_mle(starts=1)


@pytest.fixture(scope="module")
def saved(estimate, tmp_path_factory):
    file = tmp_path_factory.mktemp("saved") / "fit.nc"
    estimate.save(file)
    return file.read_bytes()


@pytest.fixture
def path(saved, tmp_path):
    (tmp_path / "fit.nc").write_bytes(saved)
    return tmp_path / "fit.nc"


def test_a_posterior_comes_back_whole(posterior, tmp_path):
    posterior.save(tmp_path / "fit.nc")
    loaded, data = sfa.load(tmp_path / "fit.nc"), posterior.model.data
    pd.testing.assert_frame_equal(loaded.model.data, data)
    assert (loaded.model.data.attrs, loaded.model.warnings) == (data.attrs, posterior.model.warnings)
    assert (loaded.settings, loaded.model.priors.stated) == (posterior.settings, posterior.model.priors.stated)
    assert groups_of(loaded.idata).keys() == groups_of(posterior.idata).keys()
    for name, group in groups_of(posterior.idata).items():
        xr.testing.assert_identical(groups_of(loaded.idata)[name], group)
    pd.testing.assert_frame_equal(loaded.efficiency(), posterior.efficiency())
    pd.testing.assert_frame_equal(loaded.predict(data.tail(2)), posterior.predict(data.tail(2)))


def test_arviz_opens_a_saved_posterior(posterior, tmp_path):
    import arviz

    posterior.save(tmp_path / "fit.nc")
    found = arviz.from_netcdf(tmp_path / "fit.nc")["posterior"]["sigma_u"]
    np.testing.assert_array_equal(found, posterior.idata["posterior"]["sigma_u"])


def test_an_estimate_comes_back_whole_and_can_be_saved_over_its_own_file(estimate, path):
    sfa.load(path).save(path)
    pd.testing.assert_frame_equal(sfa.load(path).summary(), estimate.summary())
    pd.testing.assert_frame_equal(sfa.load(path).efficiency(), estimate.efficiency())


def test_a_saved_fit_keeps_its_priors_when_the_defaults_change(estimate, path, monkeypatch):
    monkeypatch.setattr(prior_defaults, "FRONTIER_SPREAD", 100.0)
    monkeypatch.setattr(prior_defaults, "RHO_U_ZERO", 0.1)
    pd.testing.assert_frame_equal(sfa.load(path).model.priors.table(), estimate.model.priors.table())


@pytest.mark.slow
def test_loading_an_estimate_imports_neither_pymc_nor_arviz(path):
    code = (
        "import sys, bayes_sfa; bayes_sfa.load(sys.argv[1]); print({'pymc', 'arviz', 'matplotlib'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code, path], text=True).strip() == "set()"


def test_a_full_disk_leaves_the_earlier_file_and_nothing_else(estimate, path, monkeypatch):
    def fill(self, content):
        self.write_text("half")
        raise OSError(28, "No space left on device")

    before = path.read_bytes()
    monkeypatch.setattr(Path, "write_bytes", fill)
    with pytest.raises(sfa.Error, match="No space left"):
        estimate.save(path)
    assert list(path.parent.iterdir()) == [path]
    assert path.read_bytes() == before


@pytest.mark.parametrize("share", [0.001, 0.5, 0.999])
def test_a_truncated_file_is_refused(path, share):
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(sfa.Error, match=r"fit\.nc: the file is damaged"):
        sfa.load(path)


def test_one_changed_bit_in_the_data_is_noticed(estimate, path):
    content = bytearray(path.read_bytes())
    content[content.index(estimate.model.data["x1"].to_numpy()[:1].tobytes())] ^= 1
    path.write_bytes(content)
    with pytest.raises(sfa.Error, match="damaged"):
        sfa.load(path)


def test_a_fault_in_rebuilding_a_whole_file_is_not_called_damage(path, monkeypatch):
    monkeypatch.setattr("bayes_sfa.loading.model_from", lambda manifest: manifest["no such part"])
    with pytest.raises(sfa.Error, match=r"as it was written.*KeyError") as caught:
        sfa.load(path)
    assert "damaged" not in str(caught.value).replace(str(path), "")


def test_cells_that_cannot_be_stored_cost_only_themselves():
    class Mute:
        def __str__(self):
            raise RuntimeError

    ring = []
    ring.append(ring)
    odd = [ring, Mute(), 10**5000, datetime.timedelta.max, np.timedelta64(1, "Y")]
    notes = np.fromiter([*odd, 1, 2], dtype=object)
    back = through_json(pd.DataFrame({"note": pd.Series(notes, dtype=object)}))["note"].tolist()
    assert all(isinstance(cell, str) for cell in back[:5]) and back[5:] == notes[5:].tolist()


def test_a_corrupt_heap_that_would_hang_hdf5_is_refused_even_without_the_checksum(path):
    content = bytearray(path.read_bytes()[:-4])
    start = content.index(b"GCOL") + 16
    content[start : start + 16] = bytes(16)
    with pytest.raises(ValueError, match="text is corrupt"):
        netcdf.check_intact(bytes(content))


def test_foreign_and_absent_files_are_refused(tmp_path):
    xr.Dataset({"a": ("i", [1, 2])}).to_netcdf(tmp_path / "other.nc", engine="h5netcdf")
    pd.DataFrame({"a": [1]}).to_pickle(tmp_path / "pickle.nc")
    (tmp_path / "empty.nc").touch()
    for file in tmp_path.iterdir():
        with pytest.raises(sfa.Error, match="not a fit saved by bayes_sfa"):
            sfa.load(file)
    with pytest.raises(sfa.Error, match="no such file"):
        sfa.load(tmp_path / "absent.nc")


def test_a_newer_format_asks_for_a_newer_release(path):
    with h5py.File(path, "r+") as file:
        file.attrs.update(bayes_sfa_format=99, bayes_sfa_version="9.0")
    with pytest.raises(sfa.Error, match=r"format 99, from bayes_sfa 9\.0.*newer release"):
        sfa.load(path)


@pytest.mark.parametrize(
    "old, new, message",
    [
        ('"d ~ x1 + w1 + w2"', "\"d ~ open('MARK', 'w')\"", "the function open is not allowed"),
        ('"d ~ x1 + w1 + w2"', '"d ~ x1 + z1 + w2"', "do not give the parameters"),
        ('[150], "float64"', '[150], "object"', "does not hold numbers"),
        ('[150], "float64"', '[1000000000000], "float64"', "larger than the file"),
        ('["frame"', '["pickle"', "unknown kind"),
    ],
)
def test_an_altered_manifest_is_refused_and_runs_nothing(path, old, new, message):
    with path.open("rb") as stream:
        attrs, group = netcdf.read_attrs(stream), netcdf.read_groups(stream)["bayes_sfa"]
    text = group["manifest"].to_numpy().tobytes().decode().replace(old, new.replace("MARK", f"{path.as_posix()}.ran"))
    group = group.drop_vars("manifest").assign(manifest=("length", np.frombuffer(text.encode(), np.uint8)))
    path.write_bytes(netcdf.to_bytes({"bayes_sfa_format": attrs["bayes_sfa_format"]}, {"bayes_sfa": group}))
    with pytest.raises(sfa.Error, match=message):
        sfa.load(path)
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize("trick", ["link", "storage", "virtual", "oversized", "compressed"])
def test_a_file_that_points_outside_itself_or_unpacks_is_refused(path, trick):
    other = path.with_name("other.h5")
    with h5py.File(other, "w") as file:
        file["values"] = np.arange(4.0)
    with h5py.File(path, "r+") as file:
        group = file["bayes_sfa"]
        if trick == "link":
            group["extra"] = h5py.ExternalLink(other, "values")
        elif trick == "virtual":
            layout = h5py.VirtualLayout((4,), float)
            layout[:] = h5py.VirtualSource(other, "values", (4,))
            group.create_virtual_dataset("extra", layout)
        else:
            options = {
                "storage": {"external": [(other, 0, 32)]},
                "oversized": {"shape": 10**12, "chunks": (8,)},
                "compressed": {"compression": "gzip"},
            }
            group.create_dataset("extra", **{"shape": 4, "dtype": float} | options[trick])
    with pytest.raises(sfa.Error, match=r"outside itself|more data than it holds|recompressed"):
        sfa.load(path)
