"""The training loop that every network shares: seeded, resumable, on a GPU if there is one."""

import math
import time
from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor, nn

from iqa_core.base.files import replacing
from iqa_training.progress import track

CHECKPOINT_FORMAT = 1
_CHECKPOINT_INTERVAL_S = 30

Schedule = Callable[[float], dict[str, float]]
"""From the share of training done to optimiser settings, such as `lr` and `momentum`."""


def device() -> torch.device:
    """The first GPU, or else the CPU."""
    return torch.device("cuda" if torch.cuda.is_available() else "cpu")


def mixed_precision() -> AbstractContextManager[Any]:
    """bfloat16 where the hardware has it; emulated, it would be slower than float32."""
    if torch.cuda.is_available():
        return torch.autocast("cuda", torch.bfloat16, torch.cuda.is_bf16_supported(False))
    return torch.autocast("cpu", torch.bfloat16, torch.cpu._is_avx512_bf16_supported())


def warm_cosine(peak_rate: float, warm_share: float = 0.04) -> Schedule:
    """A rate that rises over the first `warm_share` of a run, and falls to 0 as a cosine."""

    def settings(done: float) -> dict[str, float]:
        warmth = min(1, (done + 1e-3) / warm_share)
        return {"lr": peak_rate * warmth * (1 + math.cos(math.pi * done)) / 2}

    return settings


def fit(
    network: nn.Module,
    optimiser: torch.optim.Optimizer,
    batch_loss: Callable[[int, Generator], Tensor],
    *,
    steps: int,
    schedule: Schedule,
    seed: int,
    checkpoint: Path,
    after_step: Callable[[int], None] | None = None,
) -> None:
    """Train in place, going on from `checkpoint` if it exists, and end in evaluation mode.

    Args:
        network: State that must survive an interrupt belongs in its buffers.
        optimiser: Of the network's weights.
        batch_loss: Gets the step and a generator seeded by it, so a resumed run draws the same
            batches as an unbroken one.
        steps: The whole run's.
        schedule: Applied to each of the optimiser's groups before each step.
        seed: For the batches and for dropout.
        checkpoint: Written every 30 seconds, and at the end.
        after_step: Called with the number of the step just taken, from 0.

    Raises:
        ValueError: The checkpoint is damaged, or is of another run.
        FloatingPointError: The loss is not finite.
    """
    first = _restore(checkpoint, network, optimiser, steps)
    saved = time.monotonic()
    for step in track(range(first, steps), f"Training {checkpoint.stem}", steps - first):
        rng = np.random.default_rng([seed, step])
        torch.manual_seed(rng.integers(2**63))
        for group in optimiser.param_groups:
            group.update(schedule(step / steps))
        network.train()
        optimiser.zero_grad()
        loss = batch_loss(step, rng)
        if not torch.isfinite(loss):
            raise FloatingPointError(f"{checkpoint}: the loss is not finite at step {step}")
        torch.autograd.backward(loss)
        optimiser.step()
        if after_step:
            after_step(step)
        if step + 1 == steps or time.monotonic() - saved > _CHECKPOINT_INTERVAL_S:
            _save(checkpoint, network, optimiser, step + 1, steps)
            saved = time.monotonic()
    network.eval()


def _save(
    path: Path, network: nn.Module, optimiser: torch.optim.Optimizer, done: int, steps: int
) -> None:
    state = {"network": network.state_dict(), "optimiser": optimiser.state_dict()}
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as partial:
        torch.save({"format": CHECKPOINT_FORMAT, "done": done, "steps": steps, **state}, partial)


def _restore(path: Path, network: nn.Module, optimiser: torch.optim.Optimizer, steps: int) -> int:
    if not path.exists():
        return 0
    try:
        state = torch.load(path, device(), weights_only=True)  # tensors and numbers, never code
        if (state["format"], state["steps"]) != (CHECKPOINT_FORMAT, steps):
            raise ValueError(f"it has format {state['format']} and {state['steps']} steps")
        network.load_state_dict(state["network"])
        optimiser.load_state_dict(state["optimiser"])
    except Exception as error:
        cause = str(error).partition("\n")[0]
        raise ValueError(f"{path}: not a checkpoint of this run ({cause})") from error
    return int(state["done"])
