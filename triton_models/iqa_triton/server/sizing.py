"""Choosing how many processes serve a model, from the machine's cores and shared memory."""

import dataclasses
import shutil
from collections.abc import Callable, Sequence

from iqa_core.base.cores import usable_cores
from iqa_core.bundles.bundle import Bundle
from iqa_triton.repository.shared_memory import max_shared_memory
from iqa_triton.settings import Serving

_MAX_CORES = 32  # beyond this, Triton's own process is the limit
_MAX_BATCH = 12  # photos of 768 x 512 on one canvas


def size_for_machine(
    bundles: Sequence[Bundle],
    serving: Serving,
    instances: int | None,
    decoders: int | None,
    report: Callable[[str], None],
) -> Serving:
    """Return `serving`, with as many processes as the cores can use and /dev/shm can hold.

    Args:
        bundles: The models that get these numbers.
        serving: Gives the limits, and whether the networks are on a GPU.
        instances: The operator's own number, if any.
        decoders: Likewise.
        report: Gets a line if shared memory, and not the cores, is the limit.
    """

    def for_cores(cores: int) -> Serving:
        # Each step's share of the work, with some to spare so that no core idles.
        graph_share, decoder_share = (1 / 4, 3 / 4) if serving.on_gpu else (1 / 2, 1 / 3)
        return dataclasses.replace(
            serving,
            instances=instances or max(1, round(cores * graph_share)),
            decoders=decoders or max(1, round(cores * decoder_share)),
            batch_size=min(_MAX_BATCH, cores) if serving.on_gpu else 1,
        )

    def needed_bytes(sized: Serving) -> int:
        return sum(max_shared_memory(bundle, sized) for bundle in bundles)

    cores, free = min(usable_cores(), _MAX_CORES), shutil.disk_usage("/dev/shm").free
    candidates = [for_cores(count) for count in range(cores, 0, -1)]
    chosen = next((sized for sized in candidates if needed_bytes(sized) <= free), candidates[-1])
    if chosen != candidates[0]:
        report(
            f"note: using fewer processes than {cores} cores allow, as /dev/shm has "
            f"{free / 2**20:,.0f} MiB of the {needed_bytes(candidates[0]) / 2**20:,.0f} that the "
            "largest requests could take; enlarge it, or lower --max-pixels"
        )
    return chosen
