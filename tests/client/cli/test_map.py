"""`iqa-client map`."""

import numpy as np
from PIL import Image


def test_map_is_darker_where_the_damage_is(iqa, examples, tmp_path):
    def drawn(name, *options):
        assert iqa("map", examples / name, "-o", tmp_path / "map.png", *options).returncode == 0
        return np.asarray(Image.open(tmp_path / "map.png"), float)

    clean, smudged = (drawn(name, "--show", "quality") for name in ("clean.png", "smudged.png"))
    loss = (clean - smudged)[..., 1]
    assert loss[160:320, 390:580].mean() > 15 + abs(loss[160:320, 60:250].mean())
    assert clean.shape[0] > 448  # room for the colour bar
    assert drawn("smudged.png", "--show", "distortion").shape[1] == 640


def test_by_default_only_what_is_wrong_is_marked(in_process, examples, picture):
    done = in_process("map", examples / "smudged.png", "-o", "map.png")
    smudged = np.asarray(Image.open(examples / "smudged.png"), float)
    change = np.abs(np.asarray(Image.open("map.png"))[: len(picture)] - smudged)
    assert change[:, :250].max() == 0
    assert change[160:320, 390:580].mean() > 5
    assert "blur, " in done.stdout
