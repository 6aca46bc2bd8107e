"""Results in words, for the table, the overlay, the report and the panel."""

from iqa_core.pipeline.findings import Finding
from iqa_core.pipeline.result import Record
from iqa_core.presentation.colours import NO_DISTORTION
from iqa_core.presentation.grades import is_poor
from iqa_core.reading import describe_index

_MIN_SECOND_PROBABILITY = 0.2
_MAX_FAULTS_PER_LINE = 4
_LABEL_NAMES = {
    NO_DISTORTION: "no distortion",
    "jpeg": "JPEG artefacts",
    "jpeg2000": "JPEG 2000 artefacts",
    "transmission": "transmission errors",
    "compression": "compression artefacts",
    "color_cast": "colour cast",
}
EMPTY_FRAMES = ("blank", "nearly_blank", "too_small")

_MIN_FULL_SPAN = 0.75
_MAX_CENTRE_OFFSET = 0.1
_PLACES = (
    ("upper left", "top", "upper right"),
    ("left", "centre", "right"),
    ("lower left", "bottom", "lower right"),
)


def label_name(label: str) -> str:
    """A label as people say it, such as "motion blur"."""
    return _LABEL_NAMES.get(label, label.replace("_", " "))


def describe_finding(finding: Finding, width: int, height: int) -> str:
    """A finding in words.

    Args:
        finding: With its box in pixels of the image.
        width: The image's.
        height: The image's.

    Returns:
        Such as "blur, lower left"; for a fault of the whole picture, just "blur".
    """
    left, top, across, down = finding.box
    name = label_name(finding.label)
    if (across, down) == (width, height):
        return name
    if across >= _MIN_FULL_SPAN * width and down >= _MIN_FULL_SPAN * height:
        return name if finding.area >= _MIN_FULL_SPAN**2 else f"{name}, in places"
    return f"{name}, {_PLACES[_third(top, down, height)][_third(left, across, width)]}"


def describe_faults(record: Record) -> str:
    """What is wrong, worst first, such as "blur, lower left; noise".

    Returns:
        "none" if nothing is, and "-" after an error or if the model cannot tell.
    """
    if empty := _emptiness(record):
        return label_name(empty)
    if record.findings and record.width and record.height:
        words = [describe_finding(f, record.width, record.height) for f in record.findings]
        distinct = list(dict.fromkeys(words))
        more = ["and more"] if len(distinct) > _MAX_FAULTS_PER_LINE else []
        return "; ".join(distinct[:_MAX_FAULTS_PER_LINE] + more)
    if record.score is None or record.distortion is None:
        return "-"
    if record.distortions and NO_DISTORTION not in record.distortions:  # it must name something
        return f"most like {label_name(record.distortion)}"
    return "no single fault" if is_poor(record.score) else "none"


def fault_labels(record: Record) -> list[str]:
    """The findings' labels, each once and worst first; for an empty frame, its warning."""
    empty = _emptiness(record)
    return [empty] if empty else list(dict.fromkeys(f.label for f in record.findings))


def diagnosis(record: Record) -> str:
    """The likeliest label with its probability, and the next if it is likely too."""
    ranked = sorted(record.distortions.items(), key=lambda item: -item[1])
    named = ranked[:1] + [item for item in ranked[1:2] if item[1] >= _MIN_SECOND_PROBABILITY]
    return ", ".join(f"{label} {p:.0%}" for label, p in named) or "-"


def describe_plane(record: Record) -> str:
    """Such as "Z=9 C=0, DAPI"; empty for a single image."""
    return ", ".join(filter(None, [describe_index(record.index), *record.names.values()]))


def place(record: Record) -> str:
    """The path, and the plane if it is a stack's."""
    plane = describe_plane(record)
    return f"{record.path} [{plane}]" if plane else str(record.path)


def _emptiness(record: Record) -> str | None:
    return next((code for code in EMPTY_FRAMES if code in record.warnings), None)


def _third(start: int, length: int, side: int) -> int:
    """0, 1 or 2: whether a stretch lies towards the start of a side, its middle or its end."""
    off_centre = (start + length / 2) / side - 0.5
    if length >= _MIN_FULL_SPAN * side or abs(off_centre) <= _MAX_CENTRE_OFFSET:
        return 1
    return 0 if off_centre < 0 else 2
