"""The second opinion's layers. `second_opinion.py` fits them, once the experts are trained."""

import torch
from torch import Tensor, nn

RATED_SETS = 4
"""BIQ2021's three subsets, and LIVE Challenge."""
DIRECTIONS, LANDMARKS = 128, 1536


class Regressions(nn.Module):
    """For each set of rated photos: the rating that its crowd would give, and whether a picture is
    like that set. Both are linear in the inputs and in their nearness to some training photos."""

    trust: Tensor
    """The greatest share that the rating has in a score."""
    doubt: Tensor
    """For each set, a factor on the expected error."""

    def __init__(self, inputs: int) -> None:
        super().__init__()
        self.directions = nn.Linear(inputs, DIRECTIONS)
        self.landmarks = nn.Linear(DIRECTIONS, LANDMARKS)
        self.of_inputs = nn.Linear(inputs, 2 * RATED_SETS)
        self.of_nearness = nn.Linear(LANDMARKS, 2 * RATED_SETS)
        self.register_buffer("trust", torch.zeros(1))
        self.register_buffer("doubt", torch.ones(RATED_SETS))

    def nearness(self, inputs: Tensor) -> Tensor:
        """exp(-distance²) to each landmark, whose weights are twice its place."""
        place = self.directions(inputs)
        return torch.exp(self.landmarks(place) - (place * place).sum(-1, keepdim=True))

    def forward(self, inputs: Tensor) -> tuple[Tensor, Tensor]:
        """The rating and the factor on the error, each a mean over the sets by likeness."""
        said = self.of_inputs(inputs) + self.of_nearness(self.nearness(inputs))
        ratings, likeness = said[..., :RATED_SETS], said[..., RATED_SETS:].softmax(-1)
        rating, doubt = ((x * likeness).sum(-1, keepdim=True) for x in (ratings, self.doubt))
        return rating, doubt
