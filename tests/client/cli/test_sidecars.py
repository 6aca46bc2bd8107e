"""From a run's results to its sidecars."""

import random

import pytest

from iqa_client import Result
from iqa_client._cli.output.sidecars import with_sidecars
from iqa_client._cli.output.verdict import Verdict
from iqa_client._cli.sidecar_flags import Sidecars
from iqa_client._xmp.packet import Packet


@pytest.fixture
def write(tmp_path):
    """Writes records, and gives each file's stars and colour label."""

    def run(records, **flags):
        results = []
        for name, score, fields in records:
            (tmp_path / name).touch()
            results.append(Result(path=str(tmp_path / name), score=score, model="m@1", **fields))
        assert list(with_sidecars(results, Sidecars(xmp=True, **flags), Verdict())) == results
        packets = {path.stem: Packet.read(path) for path in tmp_path.glob("*.xmp")}
        return {name: (p.text("xmp:Rating"), p.text("xmp:Label")) for name, p in packets.items()}

    return run


def test_a_runner_up_has_fewer_stars_than_its_best_until_it_is_grouped_anew(write):
    shots = [("a.jpg", 85, 1, False), ("b.jpg", 75, 1, True), ("c.jpg", 25, 1, False)]
    shots += [("d.jpg", 10, 2, True), ("e.jpg", 10, 2, False), ("f.jpg", 75, None, True)]
    records = [(name, score, {"group": group, "best": best}) for name, score, group, best in shots]
    expected = {"a.jpg": ("3", "Yellow"), "b.jpg": ("4", "Green"), "c.jpg": ("2", "Yellow")}
    expected |= {"d.jpg": ("1", "Green"), "e.jpg": ("0", "Yellow"), "f.jpg": ("4", None)}
    assert write(records) == {name: (stars, None) for name, (stars, _) in expected.items()}
    assert write(records, color_labels=True) == expected
    assert write([(name, score, {}) for name, score, _ in records]) == expected
    assert write([("a.jpg", 85, {"best": True})])["a.jpg"] == ("5", None)


def test_a_persons_colour_label_stays(write, tmp_path):
    packet = Packet()
    packet.set_text("xmp:Label", "Red")
    (tmp_path / "a.jpg.xmp").write_bytes(packet.to_bytes())
    found = write([("a.jpg", 50, {"group": 1, "best": True})], color_labels=True)
    assert found == {"a.jpg": ("3", "Red")}


def test_a_stack_is_rated_by_its_best_plane_in_any_order(write):
    planes = [(name, score, {"index": {"Z": score}}) for name in "ab" for score in range(5, 70, 10)]
    random.Random(0).shuffle(planes)
    assert write(planes) == {"a": ("4", None), "b": ("4", None)}
