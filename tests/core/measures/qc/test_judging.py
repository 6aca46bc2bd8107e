"""Verdicts on simulated plates: faults fail for their cause, and biology does not."""

import numpy as np
import pytest
import qc_accuracy
import tifffile
from plates import CAMERAS, FAULTS, simulate

from iqa_client import QcLimits, qc

SIDE = 256


def fields(count, bits=12, density=4, is_bright_field=False, fault=None, seed=0):
    random = np.random.default_rng(seed)
    settings = (CAMERAS[bits], density, is_bright_field, fault, SIDE)
    return [simulate(random, *settings) for _ in range(count)]


def labels(record):
    return [finding.label for finding in record.findings]


@pytest.fixture(scope="module")
def sound():
    return fields(12)


def test_nine_in_ten_faults_fail_for_their_cause_and_sound_fields_pass():
    hits, false_alarms = [], []
    for _, samples in qc_accuracy.simulated_plates(seed=0, repeats=2):
        for fault, record in qc_accuracy.verdicts(qc_accuracy.measure(samples)):
            if fault == qc_accuracy.SOUND:
                false_alarms.append(record.status == "fail")
            else:
                hits.append((fault, fault in labels(record)))
    assert np.mean([is_hit for _, is_hit in hits]) >= 0.9
    assert {fault for fault, is_hit in hits if is_hit} == set(FAULTS)
    assert np.mean(false_alarms) <= 0.1


def test_few_cells_and_many_are_no_fault(sound):
    run = qc([*fields(2, density=0.1, seed=1), *fields(2, density=20, seed=2), *sound])
    assert [labels(record) for record in run[:4]] == [[]] * 4


def test_shared_vignetting_is_one_note_and_fails_nothing(sound):
    run = qc([(100 + (f - 100.0) * np.linspace(0.3, 1, SIDE)).astype(np.uint16) for f in sound])
    assert {record.status for record in run} == {"pass"}
    assert ["share vignetting" in note for note in run.notes] == [True]


def test_local_faults_are_boxed(sound):
    blob, glare = sound[0].copy(), sound[1].copy()
    blob[40:90, 150:210] += 2200
    glare[200:230, 10:50] = 4095
    first, second, *_ = qc([blob.clip(0, 4000), glare, *sound])
    (debris,), saturated = first.findings, second.findings[0]
    assert debris.label == "debris"
    assert debris.box == pytest.approx((150, 40, 60, 50), abs=6)
    assert (saturated.label, saturated.box) == ("saturated", (10, 200, 40, 30))
    assert (saturated.value, saturated.limit) == (pytest.approx(1200 / SIDE**2, 1e-3), 0.005)


def test_a_camera_that_clips_below_its_bit_depth(sound):
    (record,) = qc(sound[0].clip(0, 700))
    assert (labels(record), record.measures["saturation_level"]) == (["saturated"], 700)


def test_too_few_fields_are_held_to_physics_alone():
    faults = ("saturated", "empty", "out_of_focus")
    run = qc([fields(1, fault=fault)[0] for fault in faults])
    assert [labels(record) for record in run] == [["saturated"], ["empty"], []]
    assert all(record.warnings == ["too_few_fields"] for record in run)
    assert "Not judged: out of focus" in run.notes[0]


def test_a_good_plates_limits_catch_a_plate_that_is_all_bad(sound, tmp_path):
    qc(sound).limits.save(tmp_path / "limits.json")
    assert QcLimits.load(tmp_path / "limits.json") == qc(sound).limits
    run = qc(fields(3, fault="out_of_focus"), limits=tmp_path / "limits.json")
    assert all("out_of_focus" in labels(record) and not record.warnings for record in run)


def test_channels_are_judged_apart(sound):
    dim = [(100 + (field - 100.0) / 12).astype(np.uint16) for field in sound]
    run = qc(np.stack([sound, dim], axis=1), axes="PCYX", limits={"1": {"blur": 0.1}})
    assert [labels(record) for record in run] == [[], ["out_of_focus"]] * len(sound)


def test_zero_fill_and_hot_pixels_are_no_fault(sound):
    shifted, speckled = sound[0].copy(), sound[1].copy()
    shifted[:, :30] = 0
    speckled[::37, ::41] = 4095
    run = qc([shifted, speckled, *sound])
    assert [(r.status, r.warnings) for r in run[:2]] == [("pass", ["missing_data"]), ("pass", [])]


@pytest.mark.parametrize("value", [0, 100.5, -3])
def test_a_constant_field_is_empty(value):
    assert labels(qc(np.full((64, 64), value))[0]) == ["empty"]


def test_the_unit_of_the_values_does_not_matter(sound):
    plate = [*sound, *fields(1, fault="out_of_focus"), *fields(1, fault="debris")]
    expected = [labels(record) for record in qc(plate)]
    for unit in (1e-9, 1 / 4095, 1e7):
        assert [labels(record) for record in qc([field * unit for field in plate])] == expected


def test_a_plate_that_is_soft_throughout_fails_a_good_plates_limits(tmp_path):
    for number, field in enumerate(fields(8)):
        tifffile.imwrite(
            tmp_path / f"r01c0{1 + number // 2}f0{1 + number % 2}p01-ch1sk1.tiff", field
        )
    sharpest = min(record.measures["blur"] for record in qc(tmp_path))
    limits = QcLimits({"*": {"blur": 0.9 * sharpest, "well_blur": 10}})
    assert all("out_of_focus" in labels(record) for record in qc(tmp_path, limits=limits))
