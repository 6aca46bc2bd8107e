"""The order of strips in a joined ladder."""

import pytest
import torch

from iqa_training.default.features import COLLAGE, KINDS, PARTIAL
from iqa_training.default.strips import strip_disorder, strip_leads


def table(kind="joined", role=PARTIAL):
    """Two strips of three cells, and a cell that spans both."""
    return {
        "kind": torch.tensor([float(KINDS.index(kind))]),
        "role": torch.tensor([float(role)]),
        "wanted_cells": torch.tensor([[0.8, 0.8, 0.8, 0.6, 0.4, 0.4, 0.4]]),
    }


SCORES = torch.tensor([[0.9, 0.3, 0.9, 0.0, 0.5, 0.5, 0.5]])


def test_strips_are_compared_by_their_means():
    leads, should_lead = strip_leads(table(), SCORES)
    assert leads[should_lead].tolist() == pytest.approx([0.2] * 9)


def test_the_wrong_order_costs_its_size():
    assert strip_disorder(table(), SCORES) == pytest.approx(0, abs=1e-3)
    assert strip_disorder(table(), 1 - SCORES) == pytest.approx(0.2, abs=1e-3)


@pytest.mark.parametrize("other", [table(kind="clean"), table(role=COLLAGE)])
def test_other_images_cost_nothing(other):
    assert strip_disorder(other, 1 - SCORES) == 0
