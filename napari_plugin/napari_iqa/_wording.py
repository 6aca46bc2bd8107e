"""Results in words."""

from collections.abc import Callable, Mapping

from iqa_core.presentation.colours import NO_DISTORTION
from napari_iqa._maps import MapChoice
from napari_iqa._view import View

_WARNINGS = {
    "blank": "This plane is blank, so there is nothing to judge.",
    "too_small": "Too few pixels are in view to judge.",
}


def label_name(label: str) -> str:
    if label == NO_DISTORTION:
        return "no distortion"
    return label.replace("_", " ").replace("jpeg2000", "JPEG 2000").replace("jpeg", "JPEG")


def diagnosis(distortions: Mapping[str, float]) -> str:
    if not distortions:
        return ""
    label = max(distortions, key=distortions.__getitem__)
    return f"{label_name(label)} {distortions[label]:.0%}"


def map_name(choice: MapChoice) -> str:
    if choice.kind == "probability":
        return f"{label_name(choice.label)} probability"
    return "quality" if choice.kind == "quality" else "likeliest distortion"


def warning(code: str) -> str:
    return _WARNINGS.get(code, f"Warning: {code.replace('_', ' ')}.")


def sentence(message: str) -> str:
    return message[:1].upper() + message[1:]


def position(view: View, axis_name: Callable[[int], str]) -> list[str]:
    return [f"{axis_name(axis)} = {view.plane(axis)}" for axis in view.sliders]


def coverage(view: View, shapes: list[tuple[int, ...]]) -> list[str]:
    """How much of the image a view is, given the shapes of its levels."""
    height, width = view.shape
    is_whole = all(len(extent) == shapes[view.level][a] for a, extent in view.extents.items())
    parts = [f"{width:,} \N{MULTIPLICATION SIGN} {height:,} px" + ("" if is_whole else " in view")]
    if len(shapes) > 1:
        factor = max(view.factors[axis] for axis in view.extents)
        size = "full size" if factor == 1 else f"1/{round(factor, 1):g} size"
        parts.append(f"level {view.level} ({size})")
    return parts
