"""Scenes saved from MATLAB and NumPy open the right way round."""

import pickle
import random
import struct
import sys
import warnings
from contextlib import suppress

import numpy as np
import pytest
import scipy.io

import rrlbs
from products import COLUMNS, CUBE, NM, ROWS, hdf5
from rrlbs.core.io.open import open_scenes
from rrlbs.core.io.scene import windows
from rrlbs.core.monitor import Monitor
from rrlbs.core.options import Options
from support import as_array, assert_same_maps, described

LAST = CUBE.transpose(1, 2, 0)
BY_COLUMN, BY_ROW = (CUBE.reshape(len(NM), -1, order=order) for order in "FC")


def version_5(folder, arrays, packed=False):
    scipy.io.savemat(folder / "s.mat", arrays | {"about": "text"}, do_compression=packed)
    return folder / "s.mat"


def version_7(folder, arrays):
    return version_5(folder, arrays, packed=True)


def version_73(folder, arrays):
    path = hdf5(folder / "s.mat", {})
    with sys.modules["h5py"].File(path, "w", userblock_size=512) as file:
        for name, values in arrays.items():
            file[name] = np.atleast_2d(values).T
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    return path


def npz(folder, arrays):
    np.savez(folder / "s.npz", **arrays)
    return folder / "s.npz"


def packed_npz(folder, arrays):
    np.savez_compressed(folder / "s.npz", **arrays)
    return folder / "s.npz"


def npy(folder, arrays):
    np.save(folder / "s.npy", next(iter(arrays.values())))
    return folder / "s.npy"


def values_of(source, **options):
    with open_scenes([source], Options(**options), Monitor()) as (scene,):
        info, scene = scene.info, pickle.loads(pickle.dumps(scene))
        values = np.zeros((len(info.bands), info.grid.height, info.grid.width))
        for window in windows(info, 20 * 7):
            values[(slice(None), *window.toslices())] = scene.read(window).values
    return values


SAVERS = (version_5, version_7, version_73, npz, packed_npz)
LAYOUTS = {
    "bands last": {"cube": LAST, "fractions": LAST[..., :3]},
    "bands first": {"cube": CUBE},
    "bands between": {"cube": CUBE.swapaxes(0, 1), "waveLength": NM / 1e3},
    "by column": {"V": BY_COLUMN, "A": BY_COLUMN[:3], "nRow": ROWS, "nCol": float(COLUMNS)},
    "by column, as H and W": {"Y": BY_COLUMN, "Y0": 0 * BY_ROW, "H": ROWS, "W": COLUMNS},
    "by row": {"Y": BY_ROW, "H": ROWS, "W": COLUMNS},
    "a row for each pixel": {"X": BY_ROW.T, "nRow": ROWS, "nCol": COLUMNS},
}


@pytest.mark.parametrize("save", SAVERS)
@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout(tmp_path, save, layout):
    np.testing.assert_array_equal(values_of(save(tmp_path, LAYOUTS[layout])), CUBE)


@pytest.mark.parametrize(("sizes", "order"), [(("nRow", "nCol"), "F"), (("H", "W"), "C")])
def test_a_square_image_folds_as_its_names_say(tmp_path, sizes, order):
    square = CUBE[:, :, :ROWS]
    arrays = {"Y": square.reshape(len(NM), -1, order=order), **dict.fromkeys(sizes, ROWS)}
    np.testing.assert_array_equal(values_of(version_7(tmp_path, arrays)), square)


def test_npy_in_any_order_of_axes_and_bytes(tmp_path):
    for stored in (np.asfortranarray(LAST), LAST.astype(">f8"), CUBE[None]):
        np.testing.assert_array_equal(values_of(npy(tmp_path, {"": stored})), CUBE)
    np.testing.assert_array_equal(values_of(tmp_path), CUBE)
    np.testing.assert_array_equal(values_of(tmp_path, band_axis="last"), CUBE.transpose(2, 0, 1))


def test_a_matrix_is_mapped_with_its_wavelengths(tmp_path):
    path = version_7(tmp_path, LAYOUTS["by column"] | {"wavelength": NM})
    result = rrlbs.unmix(path, 3, output=tmp_path / "out", report=False)
    assert_same_maps(result, rrlbs.unmix(as_array(CUBE), 3))
    np.testing.assert_allclose(result.wavelength_nm, NM)


@pytest.mark.qgis
def test_a_qgis_without_h5py_reads_version_73(tmp_path, monkeypatch):
    path = version_73(tmp_path, LAYOUTS["by column"])
    monkeypatch.setitem(sys.modules, "h5py", None)
    np.testing.assert_array_equal(values_of(path), CUBE)


@pytest.mark.parametrize("save", [version_5, npz])
def test_of_two_cubes_one_is_named(tmp_path, save):
    with pytest.raises(rrlbs.InputError, match="several arrays") as refusal:
        described(save(tmp_path, {"a": 2 * LAST, "b": LAST}))
    np.testing.assert_array_equal(values_of(str(refusal.value).rpartition(" or ")[2]), CUBE)


def test_what_is_no_scene_is_refused_with_its_cause(tmp_path):
    with pytest.raises(rrlbs.InputError, match=r"Y: 30 × 432.*nRow and nCol"):
        described(version_5(tmp_path, {"Y": BY_ROW}))
    with pytest.raises(rrlbs.InputError, match="no plain array of numbers"):
        described(npy(tmp_path, {"": LAST.astype(object)}))
    scipy.io.savemat(tmp_path / "old.mat", {"Y": BY_ROW}, format="4")
    with pytest.raises(rrlbs.InputError, match="save -v7"):
        described(tmp_path / "old.mat")
    with pytest.raises(rrlbs.InputError, match="200 times its packed size"):
        described(packed_npz(tmp_path, {"a": np.zeros((420, 420, 420), "u1")}))


def test_a_big_endian_matlab_file(tmp_path):
    data = LAST.astype(">f8").tobytes("F")
    matrix = struct.pack(
        ">4I2I3i4xHH4s2I", 6, 8, 6, 0, 5, 12, *LAST.shape, 1, 1, b"Y", 9, len(data)
    )
    start = b"MATLAB 5.0".ljust(124) + b"\1\0MI" + struct.pack(">II", 14, len(matrix + data))
    (tmp_path / "s.mat").write_bytes(start + matrix + data)
    np.testing.assert_array_equal(values_of(tmp_path / "s.mat"), CUBE)


@pytest.mark.parametrize("save", [version_5, version_7, npz, packed_npz, npy])
def test_a_damaged_file_gives_a_scene_or_a_refusal(tmp_path, save):
    path = save(tmp_path, {"Y": LAST[:4, :5, :6], "nRow": 4, "wavelength": NM[:6]})
    rng, whole = random.Random(0), path.read_bytes()
    path.write_bytes(whole[: len(whole) // 2])
    with pytest.raises(rrlbs.InputError, match=r"^[^\n]*truncated or damaged[^\n]*$"):
        values_of(path)
    for _ in range(150):
        at = rng.randrange(rng.choice([220, len(whole)]))
        patch = rng.choice([b"\0", b"\xff", b"9", b"\xff\xff\xff\x7f", b"\x01"])
        path.write_bytes(whole[:at] + patch + whole[at + len(patch) :])
        with suppress(rrlbs.InputError), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            assert 0 < values_of(path).size <= len(whole)
