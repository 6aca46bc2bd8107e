"""The first member: from a file's bytes to the views."""

import functools

import msgspec
import numpy as np

from iqa_core import ensemble as contract
from iqa_core.base.arrays import Tensors
from iqa_core.base.errors import ImageError
from iqa_core.base.limits import MIN_SIDE, Limits
from iqa_core.bundles.manifest import FRAME, PIXELS
from iqa_core.pipeline.preprocess import cut_whole, nothing_to_judge, preprocess
from iqa_core.reading import Picture, Plane, ReadOptions, choose_plane, open_planes
from iqa_triton.members.base import Call, Member, PlaneNotes, Setup, one_by_one
from iqa_triton.members.isolation import CrashError, Isolated
from iqa_triton.settings import NOTES


def make_member(setup: Setup) -> Member:
    """Return the member. It decodes in a child process, so that it survives a decoder's crash."""
    isolated = Isolated(functools.partial(_make_views, setup))

    def run(call: Call) -> Tensors:
        size, limit = call.inputs[contract.IMAGE].size, setup.limits.max_bytes
        if size > limit:
            raise ValueError(f"{contract.BAD_IMAGE}{size:,} bytes is over the limit of {limit:,}")
        try:
            return isolated(call.inputs)
        except CrashError as error:
            raise ValueError(f"{contract.BAD_IMAGE}it crashed the decoder ({error})") from error

    return one_by_one(run)


def _make_views(setup: Setup, inputs: Tensors) -> Tensors:
    data, manifest = inputs[contract.IMAGE].tobytes(), setup.manifest
    try:
        plane, picture, warnings = _read(data, setup.limits)
    except ImageError as error:
        raise ValueError(f"{contract.BAD_IMAGE}{error}") from error
    pixels, valid = picture.pixels, contract.appended_mask(data, *plane.size)
    if FRAME not in setup.outputs:  # a repository of format 1 cannot tell fusion of a crop
        valid = None
    elif valid is None:
        valid = picture.valid
    if reasons := nothing_to_judge(pixels):
        # An ensemble cannot skip its graphs, so they get something small, and fusion ignores it.
        pixels, valid = np.zeros((MIN_SIDE, MIN_SIDE, 3), np.uint8), None
    notes = PlaneNotes(plane.index, plane.names, warnings | picture.warnings | reasons)
    outputs = preprocess(pixels, manifest, valid)
    outputs |= {
        PIXELS: cut_whole(outputs[PIXELS], manifest.grid),
        contract.SIZE: np.array(plane.size, np.int32),
        NOTES: np.frombuffer(msgspec.json.encode(notes), np.uint8),
    }
    if contract.WARNINGS in setup.outputs:  # as it does in format 1, with fewer codes
        (count,) = setup.outputs[contract.WARNINGS]
        outputs[contract.WARNINGS] = contract.to_flags(notes.warnings)[:count]
    return {name: outputs[name] for name in setup.outputs}


def _read(data: bytes, limits: Limits) -> tuple[Plane, Picture, frozenset[str]]:
    planes = open_planes(data, ReadOptions(max_pixels=limits.max_pixels))
    plane, warnings = choose_plane(planes, None)
    if max(plane.size) > limits.max_side:
        raise ImageError(f"a side of {max(plane.size)} is over the limit of {limits.max_side}")
    return plane, plane.read(), frozenset(warnings)
