"""Saved results, and the check that they apply only to the files that they were made from."""

from iqa_client._cli.saved.files import Problem
from iqa_client._cli.saved.groups import seal_groups
from iqa_client._cli.saved.results import SavedResults

__all__ = ["Problem", "SavedResults", "seal_groups"]
