"""How a program ends."""

import pytest

from iqa_core.commands import running


def test_ctrl_c_inside_a_compiled_import_is_still_ctrl_c():
    def importing(cause):
        raise ImportError("initialization failed") from cause

    with pytest.raises(SystemExit, match="130"):
        running.run(lambda: importing(KeyboardInterrupt()))
    with pytest.raises(ImportError):
        running.run(lambda: importing(OSError()))
