import pytest
import torch

from iqa_training.default.recipe import load_recipe


@pytest.fixture(autouse=True)
def seeded():
    torch.manual_seed(0)


@pytest.fixture(scope="session")
def recipe():
    return load_recipe()
