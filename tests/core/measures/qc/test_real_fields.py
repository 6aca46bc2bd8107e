"""Verdicts on real micrographs."""

import shutil

import numpy as np
import pytest
import tifffile
from PIL import Image, ImageFilter

from iqa_client import qc


def test_a_stretched_plate_with_a_punctate_phenotype_passes(data):
    run = qc(data / "microscopy-plate")
    assert sum(record.status == "fail" for record in run) <= 0.1 * len(run)
    assert [well.usable for well in run.wells if well.well in ("O05", "O06", "O07")] == [3, 3, 3]
    assert all("rescaled_intensity" in record.warnings for record in run)
    assert "brightness cannot be compared" in run.notes[0]


def test_a_defocused_punctate_field_fails(data, tmp_path):
    plate = shutil.copytree(
        data / "microscopy-plate", tmp_path / "plate", copy_function=shutil.copyfile
    )
    (path,) = plate.glob("*O05f01*")
    Image.open(path).convert("L").filter(ImageFilter.GaussianBlur(4)).save(path)
    (record,) = (record for record in qc(plate) if record.path == str(path))
    assert "out_of_focus" in [finding.label for finding in record.findings]


@pytest.mark.parametrize(("name", "best"), [("smear", 9), ("mitochondria", 19)])
def test_real_defocus_is_told_from_focus(data, name, best):
    stack = tifffile.imread(data / f"microscopy/{name}-focus-series.tif")
    focused, defocused = [*stack[best - 1 : best + 2]] * 3, [stack[0], stack[-1]]
    run = qc(focused + defocused)
    is_blurred = ["out_of_focus" in [f.label for f in record.findings] for record in run]
    np.testing.assert_array_equal(is_blurred, [False] * 9 + [True] * 2)
