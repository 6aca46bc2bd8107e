"""The reader: instruments' files, hyperstacks, plates and other folders."""

import numpy as np
import pytest
import tifffile
import zarr
from PIL import Image

from iqa_client import ImageError
from iqa_core.reading import ReadOptions, open_planes


@pytest.mark.parametrize(
    "name",
    [
        "example-multichannel.nd2",
        "xyz__multiple_images.czi",
        "LeicaLASX_wavelength-sweep_example.lif",
        "tubhiswt4D_sub.zarr",
    ],
)
def test_the_reader_gives_every_plane_of_an_instruments_file(settings_file, data, name):
    from napari_iqa.reader import get_reader

    path = str(data / "instruments" / name)
    layers = get_reader(path)(path)
    totals = [np.ravel(array.sum(axis=(-2, -1)).compute()) for array, _, _ in layers]
    expected = [plane.raw().values.sum() for plane in open_planes(path, ReadOptions())]
    assert sorted(np.concatenate(totals)) == sorted(expected)
    assert len({(*options["axis_labels"], *options["units"]) for _, options, _ in layers}) == 1


def test_the_reader_gives_a_large_slide_as_a_pyramid(settings_file, picture, tmp_path, monkeypatch):
    from napari_iqa import reader
    from napari_iqa.layers import lazy

    monkeypatch.setattr(lazy, "_MIN_PYRAMID_PIXELS", 1000)
    monkeypatch.setattr(lazy, "_TILE", 100)
    with tifffile.TiffWriter(tmp_path / "slide.tif") as file:
        file.write(picture, tile=(64, 64), subifds=1)
        file.write(picture[::2, ::2], tile=(64, 64), subfiletype=1)
    (((full, half), options, _),) = reader.read_layers(str(tmp_path / "slide.tif"))
    assert options["rgb"]
    np.testing.assert_array_equal(full, picture)
    np.testing.assert_array_equal(half, picture[::2, ::2])


def test_the_reader_names_a_damaged_file_and_an_empty_folder(settings_file, tmp_path):
    from napari_iqa.reader import get_reader

    (path := tmp_path / "cut.nd2").write_bytes(b"")
    with pytest.raises(ImageError, match=r"cut\.nd2: the file is empty"):
        get_reader(str(path))(str(path))
    path.unlink()
    with pytest.raises(ImageError, match="holds no images"):
        get_reader(str(tmp_path))(str(tmp_path))


def test_a_hyperstack_has_its_axes_scale_and_colours(viewer, open_panel, stack, tmp_path):
    ramp = np.arange(256, dtype=np.uint8)
    luts = [np.outer(rgb, ramp).astype(np.uint8) for rgb in ((0, 0, 1), (1, 0.5, 0))]
    metadata = {"axes": "ZCYX", "spacing": 0.5, "unit": "um", "LUTs": luts}
    path, data = tmp_path / "a.tif", np.stack([stack, stack], axis=1)
    tifffile.imwrite(path, data, imagej=True, resolution=(4, 4), metadata=metadata)
    blue, orange = viewer.open(path, plugin="iqa-toolkit")
    assert (blue.axis_labels, tuple(blue.scale)) == (("Z", "Y", "X"), (0.5, 0.25, 0.25))
    tops = [layer.colormap.map(np.array([1.0]))[0, :3] for layer in (blue, orange)]
    np.testing.assert_allclose(tops, [(0, 0, 1), (1, 0.5, 0)], atol=0.01)
    user = open_panel(None)
    user.wait(lambda: user.planes.status.text() == "Best focus at Z = 2 (1 µm)")

    viewer.layers.clear()
    viewer.open(path, plugin="napari")  # whose reader drops the axes
    user.wait(lambda: user.planes.status.text().startswith("Best focus at Z = 2 (1 µm), C = "))


def test_a_lif_opens_on_a_plane_of_every_image(viewer, data):
    path = data / "instruments/LeicaLASX_wavelength-sweep_example.lif"
    for layer in viewer.open(path, plugin="iqa-toolkit"):
        position = np.round(layer.world_to_data(viewer.dims.point))[:-2]
        assert np.all((position >= 0) & (position < layer.data.shape[:-2])), layer.name


def test_a_channel_at_one_z_shows_at_every_z(settings_file, data):
    from napari_iqa.reader import read_layers

    _, (flat, _, _) = read_layers(str(data / "reported/microscope/ragged.czi"))
    assert flat.shape[0] == 7
    assert flat[3].compute().any()


def test_a_folder_of_photos_is_one_layer_that_scores_as_its_files_do(
    viewer, open_panel, client, picture, tmp_path
):
    (folder := tmp_path / "photos").mkdir()
    for name, pixels in {"a": picture[:96, :160], "b": picture[:160, :96]}.items():
        Image.fromarray(pixels).save(folder / f"{name}.png")
    (layer,) = viewer.open(folder, plugin="iqa-toolkit")
    assert layer.data.shape == (2, 160, 160, 3)
    user = open_panel(None)
    assert user.result().score == client.score(folder / "a.png").score
    assert user.details.startswith("a.png, 160 ")


def test_a_zarr_array_that_is_not_ome_opens(settings_file, plane, tmp_path):
    from napari_iqa.reader import read_layers

    zarr.create_array(tmp_path / "bare.zarr", data=plane)
    ((array, _, _),) = read_layers(str(tmp_path / "bare.zarr"))
    np.testing.assert_array_equal(array, plane)


@pytest.mark.parametrize("is_large", [False, True])
def test_a_slide_scores_as_in_the_command(
    viewer, open_panel, client, picture, tmp_path, monkeypatch, is_large
):
    from napari_iqa.layers import lazy
    from napari_iqa.scoring import scorer

    if is_large:
        monkeypatch.setattr(lazy, "_MIN_PYRAMID_PIXELS", 1000)
        monkeypatch.setattr(scorer, "_MAX_QUICK_SLIDE_PIXELS", 1000)
    slide, path = (
        np.pad(picture[:256, :256], [(128, 128)] * 2 + [(0, 0)], constant_values=240),
        tmp_path / "a.tif",
    )
    slide[4:6, 4:6] = slide[-6:-4, -6:-4] = 0  # dust, or the glass would be trimmed as a border
    with tifffile.TiffWriter(path, ome=True) as file:
        file.write(slide, tile=(64, 64), subifds=1)
        file.write(slide[::2, ::2], tile=(64, 64), subfiletype=1)
        file.write(slide[:40, :40], metadata={"Name": "label image"})
    (layer,) = viewer.open(path, plugin="iqa-toolkit")
    user = open_panel(None)
    assert layer.multiscale == is_large
    if is_large:
        user.read("Press Score for the whole slide")
        user.panel._score_button.click()
    assert user.result().score == client.score(path).score != client.score(slide).score
    assert "whole_slide" in user.result().warnings
