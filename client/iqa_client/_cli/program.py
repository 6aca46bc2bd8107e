"""`iqa-client`: its commands, and its start."""

import atexit
import gc
import io
import os
import sys
import warnings

from iqa_client._cli.commands.compare.command import compare
from iqa_client._cli.commands.focus.command import focus
from iqa_client._cli.commands.groups.command import groups
from iqa_client._cli.commands.map.command import draw_map
from iqa_client._cli.commands.marks.command import marks
from iqa_client._cli.commands.models import models
from iqa_client._cli.commands.qc.command import qc
from iqa_client._cli.commands.report import report
from iqa_client._cli.commands.score.command import score
from iqa_core.commands.flags import with_flag_groups
from iqa_core.commands.running import new_app, run

app = new_app(
    "How good an image is, what is wrong with it, and where. "
    "Scores run from 0 to 100, and higher is better."
)

app.command("score")(with_flag_groups(score))
app.command("map")(with_flag_groups(draw_map))
app.command("report")(with_flag_groups(report))
app.command("marks")(with_flag_groups(marks))
app.command("groups")(with_flag_groups(groups))
app.command("focus")(with_flag_groups(focus))
app.command("qc")(with_flag_groups(qc))
app.command("compare")(with_flag_groups(compare))
app.command("models")(with_flag_groups(models))


def main() -> None:
    # NumPy's BLAS has no work here, and its idle threads would take time from the networks.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Nearly all that imports make lives to the end, so looking through it is time lost.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    warnings.filterwarnings("ignore", module="PIL")  # about metadata, and naming no file
    if isinstance(sys.stdout, io.TextIOWrapper):  # names come out as the bytes that they are
        sys.stdout.reconfigure(encoding="utf-8", errors="surrogateescape", newline="\n")
    run(app, also_expected=(ValueError,))
