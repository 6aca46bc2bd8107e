"""Output is whole, or not there."""

import pytest

from iqa_core.base.files import replacing


def test_a_failed_write_leaves_the_old_file(tmp_path):
    def fail_midway():
        with replacing(tmp_path / "out") as partial:
            partial.write_text("half")
            raise KeyboardInterrupt

    (tmp_path / "out").write_text("old")
    with pytest.raises(KeyboardInterrupt):
        fail_midway()
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"out": "old"}
