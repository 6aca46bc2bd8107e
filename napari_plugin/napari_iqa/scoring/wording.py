"""Results in words."""

from collections.abc import Mapping, Sequence

from iqa_core.measures.focus.curve import NO_CLEAR_PEAK, PEAK_AT_EDGE
from iqa_core.presentation.wording import label_name
from iqa_core.reading import MISSING_DATA
from napari_iqa.scoring.maps import MapChoice
from napari_iqa.scoring.view import View

_WARNINGS = {
    "blank": "This plane is blank, so there is nothing to judge.",
    "nearly_blank": "There is almost nothing to see in this plane.",
    "non_finite": "Pixels that are NaN or infinite are left out.",
    MISSING_DATA: "Some of its data is missing.",
    "whole_slide": "The score is the mean of the slide's tissue.",
    "too_few_fields": "With so few fields to compare, not every fault is looked for.",
    "no_clear_peak": "Its focus curve has no clear peak.",
    "peak_at_edge": "Its best plane is the first or the last.",
    "too_small": "Too few pixels are in view to judge.",
}


def diagnosis(distortions: Mapping[str, float]) -> str:
    if not distortions:
        return ""
    label = max(distortions, key=distortions.__getitem__)
    return f"{label_name(label)} {distortions[label]:.0%}"


def map_name(choice: MapChoice) -> str:
    if choice.kind == "probability":
        return f"{label_name(choice.label)} probability"
    return "likeliest distortion" if choice.kind == "distortion" else choice.kind


def warning(code: str) -> str:
    return _WARNINGS.get(code, f"Warning: {code.replace('_', ' ')}.")


def best_focus(place: str, warnings: Sequence[str]) -> str:
    if NO_CLEAR_PEAK in warnings:
        return f"No clear peak. The highest is at {place}."
    edge = ": at the edge, so focus may lie beyond" if PEAK_AT_EDGE in warnings else ""
    gaps = f". {warning(MISSING_DATA)}" if MISSING_DATA in warnings else ""
    return f"Best focus at {place}{edge}{gaps}"


def measures(found: Mapping[str, float | None]) -> str:
    """Return two lines, with a dash for what could not be measured."""
    focus, noise = (number(found.get(name), ".3g") for name in ("focus", "noise"))
    low, high = (number(found.get(name), ".2%") for name in ("clipped_low", "clipped_high"))
    return f"Focus {focus}, noise {noise}\nClipped: {low} at black, {high} at full scale"


def number(value: float | None, form: str) -> str:
    return "\N{EN DASH}" if value is None else format(value, form)


def sentence(message: str) -> str:
    return message[:1].upper() + message[1:]


def depth(axis_name: str, plane: int, step_um: float | None) -> str:
    """Return such as "Z = 8 (2.4 µm)", measured from the first plane."""
    return f"{axis_name} = {plane}" + (f" ({plane * step_um:.4g} µm)" if step_um else "")


def coverage(view: View, shapes: list[tuple[int, ...]]) -> list[str]:
    """Say how much of the image a view is, given the shapes of its levels."""
    height, width = view.shape
    is_whole = all(len(extent) == shapes[view.level][a] for a, extent in view.extents.items())
    parts = [f"{width:,} \N{MULTIPLICATION SIGN} {height:,} px" + ("" if is_whole else " in view")]
    if len(shapes) > 1:
        factor = max(view.factors[axis] for axis in view.extents)
        size = "full size" if factor == 1 else f"1/{round(factor, 1):g} size"
        parts.append(f"level {view.level} ({size})")
    return parts
