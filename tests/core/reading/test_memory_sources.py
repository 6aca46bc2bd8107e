"""Images, arrays and tensors that the caller still owns."""

import io

import numpy as np
import pytest
from PIL import Image

from iqa_client import ImageError
from iqa_core.reading import ReadOptions, is_batch, open_planes

from .samples import distance, planes, read, saved


def held(source, **options):
    return list(open_planes(source, ReadOptions(**options), hold=True))


@pytest.mark.parametrize("codec", ["PNG", "JPEG", "TIFF", "WEBP"])
def test_a_held_image_outlives_its_file(small, codec, tmp_path):
    (path := tmp_path / "image").write_bytes(saved(small, codec))
    with Image.open(path) as image:
        (plane,) = held(image)
    image.close()
    np.testing.assert_array_equal(plane.read().pixels, read(Image.open(path)).pixels)


def test_a_held_stack_keeps_its_values_and_its_window(counts):
    buffer = np.stack([counts, counts // 2 + 250])
    wanted = [plane.read().pixels for plane in planes(buffer, axes="TYX")]
    found = held(buffer, axes="TYX")
    buffer[:] = 0
    np.testing.assert_array_equal([plane.read().pixels for plane in found], wanted)
    np.testing.assert_array_equal(found[0].raw().values, counts)


def test_a_held_bad_image_fails_when_it_is_read(small):
    (plane,) = held(Image.open(io.BytesIO(saved(small, "PNG")[:900])))
    with pytest.raises(ImageError, match="cut short"):
        plane.read()


def test_tensors_are_taken_as_they_come(small):
    import torch

    class Elsewhere(torch.Tensor):
        """Refuses NumPy until it is moved, as a tensor on a GPU does."""

        def __array__(self, *_, **__):
            raise TypeError("use Tensor.cpu() first")

        def cpu(self):
            return self.as_subclass(torch.Tensor)

    tensor = torch.tensor(small).permute(2, 0, 1) / 255
    for source in (
        tensor[None],
        tensor.permute(1, 2, 0)[None],
        tensor.clone().requires_grad_() * 1,
        tensor.half(),
        tensor.as_subclass(Elsewhere),
    ):
        (plane,) = planes(source)
        assert plane.index == {}
        np.testing.assert_array_equal(plane.read().pixels, small)
    assert distance(read(tensor.bfloat16()).pixels, small) < 0.1
    dark = tensor[:1].mul(255 / 8).floor() / 255
    np.testing.assert_array_equal(read(dark.bfloat16()).pixels, read(dark).pixels)
    with pytest.raises(ImageError, match="tensor's values"):
        planes(tensor.to("meta"))


def test_batches_are_told_from_images_and_stacks():
    shapes = [(5, 3, 64, 64), (3, 64, 64, 3), (3, 64, 64), (5, 9, 64, 64)]
    assert [is_batch(np.zeros(shape)) for shape in shapes] == [True, True, False, False]
    assert not is_batch("photo.jpg")
