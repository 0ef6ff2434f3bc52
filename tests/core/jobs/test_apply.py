"""A saved model on its own scene, and on scenes with other bands, units and materials."""

import json
import re

import numpy as np
import pytest
import xarray as xr
from scipy.ndimage import gaussian_filter1d

import rrlbs
from rrlbs.core.monitor import Monitor
from rrlbs.core.result.inspection import inspect
from support import (
    contents,
    described,
    mix,
    purest_points,
    read_raster,
    run,
    wavelengths,
    write_features,
    write_raster,
    write_spectra,
)

BANDS = 100
NM = wavelengths(BANDS)
MAPS = ("abundance", "lower", "upper", "guidance", "residual")


def labelled(cube, nm=NM, widths=None):
    coordinates = {"wavelength": ("band", nm)}
    if widths is not None:
        coordinates["fwhm"] = ("band", np.full(len(nm), widths))
    return xr.DataArray(cube, coordinates, ("band", "y", "x"))


def moved(first, second):
    return float(np.nanmean(np.abs(first.abundance.values - second.abundance.values).sum(0)) / 2)


@pytest.fixture(scope="module")
def town():
    return mix(3, BANDS, 50, seed=4, traits=["variable"], snr=40)


@pytest.fixture(scope="module")
def home(tmp_path_factory, town):
    """A scene with a blank band, a noisy one and no-data, and a result of each job on it."""
    folder, cube = tmp_path_factory.mktemp("home"), town.cube.copy()
    cube[5], cube[60] = 0, np.random.default_rng(0).random(cube.shape[1:])
    cube[:, :2, :3] = np.nan
    scene = write_raster(folder / "scene.tif", cube, band_tags=[{"wavelength": nm} for nm in NM])
    samples = write_features(folder / "s.json", purest_points(town.abundance, "abc"), "EPSG:32633")
    library = write_spectra(folder / "library.csv", town.endmembers)
    quick = {"report": False}
    rrlbs.unmix(scene, 3, output=folder / "unmix", intervals=True, seed=3, **quick)
    rrlbs.unmix(scene, 3, output=folder / "vca", method="vca", **quick)
    rrlbs.abundance(scene, library, output=folder / "abundance", bad_bands="1-3", **quick)
    rrlbs.cover(scene, samples=samples, classes="class", output=folder / "cover", **quick)
    rrlbs.merge(folder / "cover", "x,y,x", folder / "merge", **quick)
    rrlbs.merge(folder / "merge", "q,p", folder / "merge twice", **quick)
    return folder


@pytest.fixture(scope="module")
def fitted(town):
    """A model of each form, on a scene with no bad band."""
    scene = labelled(town.cube)
    library = xr.DataArray(town.endmembers, {"wavelength": NM}, ("wavelength", "spectrum"))
    return {"linear": rrlbs.unmix(scene, 3), "cover": rrlbs.cover(scene, library, classes="name")}


each_form = pytest.mark.parametrize("form", ["linear", "cover"])


@pytest.mark.parametrize("job", ["unmix", "vca", "abundance", "cover", "merge", "merge twice"])
def test_the_models_own_scene_gets_the_same_result(home, tmp_path, job):
    result = rrlbs.apply(home / "scene.tif", home / job, output=tmp_path, block_pixels=333)
    for name in MAPS:
        assert (tmp_path / f"{name}.tif").exists() == (home / job / f"{name}.tif").exists()
        if (tmp_path / f"{name}.tif").exists():
            maps = (read_raster(folder / f"{name}.tif") for folder in (tmp_path, home / job))
            np.testing.assert_allclose(*maps, atol=1e-5)
    for name in ("endmembers.csv", "bands.csv", "model.json"):
        assert (tmp_path / name).read_bytes() == (home / job / name).read_bytes()
    before, after = (json.loads((f / "run.json").read_text()) for f in (home / job, tmp_path))
    assert after["colours"] == before["colours"] and after["objective"] == []
    inherited = [f"From the run that made the model: {text}" for text in before["warnings"]]
    assert set(after["warnings"]) <= set(inherited)
    assert result.abundance.dims == ("endmember", "y", "x")


def test_the_command_takes_masks_and_scenes_that_differ(home, town, tmp_path):
    mask = write_raster(tmp_path / "mask.tif", (town.abundance[:1] > 0.8).astype("uint8"))
    tags = [{"wavelength": nm} for nm in NM[::-1]]
    other = write_raster(tmp_path / "other.tif", town.cube[::-1] * 100, band_tags=tags)
    empty = write_raster(tmp_path / "empty.tif", town.cube * np.nan)
    out = tmp_path / "out"
    scenes = (home / "scene.tif", other, empty)
    done = run("apply", *scenes, "--model", home / "cover", "--mask", mask, "-o", out)
    assert done.returncode == 0, done.stderr
    assert [line for line in done.stderr.splitlines() if "warning" in line][:2] == [
        "rrlbs: warning: other.tif was multiplied by 0.01 to match the units of the model.",
        f"rrlbs: warning: {empty} has no valid pixel, so its maps are empty.",
    ]
    expected = np.where(read_raster(mask), read_raster(home / "cover/abundance.tif"), np.nan)
    np.testing.assert_allclose(read_raster(out / "scene/abundance.tif"), expected, atol=1e-5)
    assert np.nanmax(np.abs(read_raster(out / "other/abundance.tif") - expected)) < 0.01
    assert "earlier result&#39;s model" in (out / "report.html").read_text()
    with pytest.raises(rrlbs.InputError, match="has no valid pixel"):
        rrlbs.apply(empty, home / "cover")


def test_a_lazy_scene_gives_lazy_maps(home):
    pytest.importorskip("dask")
    scene = labelled(read_raster(home / "scene.tif")).chunk({"y": 20})
    result = rrlbs.apply(scene, home / "merge")
    assert result.abundance.chunks and result.upper.chunks
    for name in ("abundance", "lower", "upper"):
        np.testing.assert_allclose(result[name], read_raster(home / f"merge/{name}.tif"), atol=1e-5)


@each_form
@pytest.mark.parametrize("factor", [100, 1e4, 1e-3])
def test_units_are_converted(fitted, town, form, factor):
    result = rrlbs.apply(labelled(town.cube * factor), fitted[form])
    np.testing.assert_allclose(result.abundance, fitted[form].abundance, atol=1e-5)
    assert result.warnings == (
        f"the DataArray was multiplied by {1 / factor:g} to match the units of the model."
    )


@each_form
@pytest.mark.parametrize("gain", [3000, 100 * np.exp(-np.arange(BANDS) / 15)[:, None, None] * 6])
def test_another_quantity_is_refused(fitted, town, form, gain):
    with pytest.raises(rrlbs.InputError) as refusal:
        rrlbs.apply(labelled(town.cube * gain), fitted[form])
    assert re.fullmatch(
        r"The values of the DataArray are about \S+ times those of the model, and no power of ten "
        r"brings them to the same units\. One may be radiance and the other reflectance, or a "
        r"scale or offset may be missing\. Bring both to the same units, or fit a model on each\.",
        str(refusal.value),
    )


@each_form
def test_shifted_bands_are_resampled(fitted, town, form, tmp_path):
    nm = np.arange(396, 1396, 5.0)
    cube = labelled(town.cube).swap_dims(band="wavelength")
    cube = cube.interp(wavelength=nm, method="cubic", kwargs={"fill_value": "extrapolate"}).values
    tags = [{"wavelength": centre} for centre in nm + 0.5]
    scene = write_raster(tmp_path / "fine.tif", cube, band_tags=tags)
    result = rrlbs.apply(scene, fitted[form], output=tmp_path / "out", report=False)
    assert moved(result, fitted[form]) < 0.01
    assert result.warnings == (
        "fine.tif has other bands, so 100 of the model's 100 bands were resampled from them."
    )
    with inspect(tmp_path / "out", [], Monitor()) as opened:
        pixel = opened.pixel(400_015, 5_799_985, "EPSG:32633")
    np.testing.assert_allclose(pixel.spectrum, town.cube[:, 0, 0], atol=0.01)


@each_form
@pytest.mark.parametrize("fault", ["absent", "blank", "noise", "listed"])
def test_missing_bands_are_estimated(fitted, town, form, fault):
    cube, lost, options = town.cube.copy(), slice(40, 52), {}
    cube[lost] = {"noise": np.random.default_rng(0).random(cube[lost].shape)}.get(fault, 0)
    scene = labelled(cube)
    if fault == "absent":
        scene = scene.drop_isel(band=range(40, 52))
    elif fault == "listed":
        scene, options = labelled(town.cube), {"bad_bands": range(41, 53)}
    result = rrlbs.apply(scene, fitted[form], **options)
    stated = re.fullmatch(
        r"12 of the model's 100 bands have no usable match in the DataArray, and were estimated "
        r"from the bands that it has\. On the model's own scene, that moves (\S+)% of the "
        r"area\.",
        result.warnings,
    )
    assert moved(result, fitted[form]) == pytest.approx(float(stated[1]) / 100, abs=0.002)
    assert moved(result, fitted[form]) < 0.01


def test_endmembers_apply_to_a_sensor_with_broad_bands(fitted, town):
    broad = gaussian_filter1d(town.cube, 60 / 2.355 / 10, axis=0)[10:95:10]
    result = rrlbs.apply(labelled(broad, NM[10:95:10], 60), fitted["linear"])
    assert moved(result, fitted["linear"]) < 0.02
    np.testing.assert_array_equal(result.wavelength_nm, NM)
    assert "wavelength" not in result.coords


@each_form
def test_too_few_shared_bands_are_refused_with_the_cause(fitted, town, form):
    advice = " Fit a model on the bands of this scene, with unmix or cover."
    for scene, message in (
        (
            labelled(town.cube[:2], NM[:2]),
            r"the DataArray has 2 bands from 400 to 410 nm, and the model 100 bands from 400 to "
            r"1390 nm\. Estimating the model's bands from the scene's would move \d+% of the area\."
            + advice,
        ),
        (
            labelled(town.cube, NM + 8000),
            r"the DataArray has 100 bands from 8400 to 9390 nm, and the model 100 bands from 400 "
            r"to 1390 nm\. They have too few bands in common\." + advice,
        ),
        (
            town.cube[1:],
            r"the array has 99 bands and the model 100, and the scene has no wavelengths to match "
            r"them by\. Give those with --wavelengths or --sensor\.",
        ),
    ):
        with pytest.raises(rrlbs.InputError) as refusal:
            rrlbs.apply(scene, fitted[form])
        assert re.fullmatch(message, str(refusal.value))


@each_form
def test_a_scene_that_is_explained_much_worse_gets_a_warning(fitted, town, form):
    mirrored = town.cube[:, ::-1] * 1.2
    assert rrlbs.apply(labelled(mirrored), fitted[form]).warnings == ""
    other = rrlbs.apply(labelled(mix(3, BANDS, 40, seed=9).cube), fitted[form])
    assert re.fullmatch(
        r"The model explains the DataArray much worse than its own scene: the residual is \S+ "
        r"times as large\. The scene may hold other materials, or differ in season or correction\. "
        r"Look at the residual map, or fit a model on this scene\.",
        other.warnings,
    )
    mirrored[:, :10, :10] *= 1 + 0.3 * np.sin(np.arange(BANDS) / 2)[:, None, None]
    assert rrlbs.apply(labelled(mirrored), fitted[form]).warnings == (
        "The model explains part of the DataArray much worse than its own scene: 4.0% of the "
        "pixels resemble no mixture of its materials. The residual map shows where. Mask them if "
        "they are cloud, or fit a model that includes them."
    )


def test_a_whole_scene_method_says_that_its_maps_are_not_repeated(town):
    result = rrlbs.unmix(town.cube, 3, method="nmf", max_iterations=20, tolerance=1)
    assert result.warnings == ""
    assert rrlbs.apply(town.cube, result).warnings == (
        "The method nmf solves for all the pixels of its scene together. Its endmembers were "
        "applied by least squares, so the maps differ from that method's."
    )


def test_the_result_that_is_applied_cannot_be_overwritten(home):
    before = contents(home)
    with pytest.raises(rrlbs.OutputError, match="is an input of this run"):
        rrlbs.apply(home / "scene.tif", home / "unmix", output=home / "unmix", overwrite=True)
    assert contents(home) == before


@pytest.mark.parametrize("table", ["", "endmembers.csv", "endmembers.sli"])
def test_abundance_warns_of_mean_spectra(home, fitted, town, table):
    warning = (
        "These spectra are from a cover or merged result, where each is the mean of several. As "
        "endmembers they can give maps that differ greatly from that result's. To map as it did, "
        "use apply with the result as the model."
    )
    for job in ("cover", "merge"):
        assert (
            rrlbs.abundance(home / "scene.tif", home / job / table).warnings.split("\n")[0]
            == warning
        )
    assert rrlbs.abundance(home / "scene.tif", home / "unmix" / table).warnings == ""
    assert rrlbs.abundance(labelled(town.cube), fitted["cover"].endmembers).warnings == warning


@each_form
@pytest.mark.parametrize(("scale", "offset"), [(1e-4, -0.1), (2.75e-5, -0.2)])
def test_stored_numbers_with_an_undeclared_offset_are_refused(shared, form, scale, offset):
    scene = shared / "surveyed/slovenia-forest/scene.tif"
    samples = {"samples": scene.with_name("samples.geojson"), "classes": "class"}
    model = rrlbs.unmix(scene, 3) if form == "linear" else rrlbs.cover(scene, **samples)
    stored = (read_raster(scene) * described(scene).bands.scale[0] - offset) / scale
    with pytest.raises(rrlbs.InputError) as refusal:
        rrlbs.apply(stored, model)
    assert str(refusal.value) == (
        "The values of the array are in other units than those of the model, and seem to have an "
        "offset, as the stored numbers of Landsat and Sentinel-2 do. Apply the product's scale and "
        "offset, or state them in the file (gdal_edit -scale -offset)."
    )


def test_matching_bands_by_number_and_the_warnings_from_before_a_merge_are_said(town):
    merged = rrlbs.merge(rrlbs.unmix(labelled(town.cube), 3, max_iterations=2), "a,b,a")
    assert rrlbs.apply(town.cube, merged).warnings.split("\n") == [
        "the array has no wavelengths, so its bands were taken to be the model's, in order. If it "
        "is from another sensor, give them with --wavelengths or --sensor.",
        "From the run that made the model: Before the materials were renamed: The fit did not "
        "converge in 2 iterations. Raise the iteration limit (--max-iterations), or compare with "
        "another seed.",
    ]
