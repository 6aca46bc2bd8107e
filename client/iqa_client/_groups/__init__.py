"""Gathering copies and shots of one scene, and choosing the best of each."""

from iqa_client._groups.examining import Examined, Examiner, decoded
from iqa_client._groups.marking import group_jobs, mark_groups
from iqa_client._groups.twins import number_shots, taken_s

__all__ = [
    "Examined",
    "Examiner",
    "decoded",
    "group_jobs",
    "mark_groups",
    "number_shots",
    "taken_s",
]
