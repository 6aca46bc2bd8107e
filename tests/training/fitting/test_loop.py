"""The loop that every network shares."""

import pytest
import torch

from iqa_training.fitting import loop


def train(checkpoint, stop_at=None):
    torch.manual_seed(0)
    network = torch.nn.Sequential(torch.nn.Dropout(0.1), torch.nn.Linear(3, 1))

    def batch_loss(step, rng):
        if step == stop_at:
            raise KeyboardInterrupt
        inputs = torch.tensor(rng.random((8, 3)), dtype=torch.float32)
        return (network(inputs) - inputs.sum(1, keepdim=True)).square().mean()

    optimiser = torch.optim.Adam(network.parameters())
    loop.fit(
        network,
        optimiser,
        batch_loss,
        steps=20,
        schedule=loop.warm_cosine(0.1),
        seed=1,
        checkpoint=checkpoint,
    )
    return network[1].weight.tolist()


def test_an_interrupted_run_ends_where_an_unbroken_one_does(tmp_path, monkeypatch):
    monkeypatch.setattr(loop, "_CHECKPOINT_INTERVAL_S", 0)
    with pytest.raises(KeyboardInterrupt):
        train(tmp_path / "broken.pt", stop_at=11)
    assert train(tmp_path / "broken.pt", stop_at=5) == train(tmp_path / "whole.pt")


def test_a_checkpoint_cannot_run_code(tmp_path):
    class Trap:
        def __reduce__(self):
            return (tmp_path / "ran").touch, ()

    torch.save(Trap(), tmp_path / "trap.pt")
    with pytest.raises(ValueError, match=r"trap\.pt: not a checkpoint"):
        train(tmp_path / "trap.pt")
    assert not (tmp_path / "ran").exists()
