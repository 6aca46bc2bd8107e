"""From measures to verdicts: by physics where it gives a limit, else by the field's channel."""

import dataclasses
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from iqa_core.measures.plane import significant
from iqa_core.measures.qc.illumination import falloff
from iqa_core.measures.qc.limits import (
    ALL_CHANNELS,
    UPPER_LIMITS,
    LimitValues,
    QcLimits,
    Reference,
)
from iqa_core.measures.qc.measuring import Debris, PlaneMeasures, Region
from iqa_core.measures.qc.records import FieldQc, QcFinding, QcRun

TOO_FEW_FIELDS, RESCALED = "too_few_fields", "rescaled_intensity"
MIN_FIELDS = 6
"""Of one channel, not counting empty ones, for a comparison between them."""

_CHECKS = {  # in the order of a field's findings
    "structure": "empty",
    "saturated": "saturated",
    "blur": "out_of_focus",
    "blob": "debris",
    "fibre": "debris",
    "shading": "uneven_illumination",
    "gradient": "uneven_illumination",
    "signal": "low_signal",
    "snr": "low_signal",
}
_PHYSICAL_LIMITS: LimitValues = {"structure": 7, "saturated": 0.005, "snr": 3}
_OUTLIER_Z = 3.5
# However alike a channel's fields are, a smaller departure than these is no fault.
_MIN_LIMITS = {"blob": 1.4, "fibre": 0.6, "shading": 0.15, "gradient": 0.35}
_MIN_DEFOCUS, _MIN_BLUR_RATIO = 1.2, 1.2  # pixels, added in quadrature; times the median
# However unlike they are, a larger one is.
_MAX_DEFOCUS, _MAX_BLUR_RATIO = 2.7, 1.4
_MAX_SHADING = 0.5
_TILT_ERRORS = 1.5
_DIMMING_RANGE = (4, 8)  # times less signal than the median
_NOTABLE_VIGNETTING = 0.05

Values = NDArray[np.float64]


@dataclass(frozen=True)
class MeasuredField:
    """A field that awaits its verdict. It holds no pixels."""

    record: FieldQc
    """Which field it is, with any warnings or error so far."""
    measures: PlaneMeasures | None


def judge_fields(fields: Iterable[MeasuredField], limits: QcLimits | None = None) -> QcRun:
    """Give each field its verdict. Limits that are not given are taken from its channel."""
    fields, limits = list(fields), limits or QcLimits()
    records, channels = [each.record for each in fields], dict[str, list[int]]()
    for number, each in enumerate(fields):
        if each.measures:
            channels.setdefault(each.record.key["channel"], []).append(number)
    used, notes = QcLimits(), []
    for name, numbers in channels.items():
        channel = _Channel(
            [records[number] for number in numbers],
            [measures for number in numbers if (measures := fields[number].measures)],
            limits.of_channel(name),
            limits.references.get(name),
        )
        for number, record in zip(numbers, channel.verdicts(), strict=True):
            records[number] = record
        used.channels[name] = channel.limits
        if channel.is_comparable:
            used.references[name] = channel.reference
        notes += [f"Channel {name}: {note}" if name else note for note in channel.notes()]
    if channels and (unused := limits.channels.keys() - {ALL_CHANNELS, *channels}):
        absent, present = (", ".join(map(repr, sorted(names))) for names in (unused, channels))
        notes.append(f"The limits for channel {absent} were not used: this run has {present}.")
    return QcRun(records, used, notes)


class _Channel:
    """The fields of one channel, their values, and the limits that follow from them."""

    def __init__(
        self,
        records: Sequence[FieldQc],
        fields: Sequence[PlaneMeasures],
        preset: LimitValues,
        reference: Reference | None,
    ) -> None:
        self._records, self._fields = records, fields
        min_structure = (_PHYSICAL_LIMITS | preset)["structure"] or 0
        is_peer = np.array([each.structure >= min_structure for each in fields])
        self._peer_count = int(is_peer.sum())
        peers = [each for each, counts in zip(fields, is_peer, strict=True) if counts] or fields
        self._is_stretched = 2 * sum(each.is_stretched for each in peers) > len(peers)
        self.is_comparable = reference is not None or self._peer_count >= MIN_FIELDS
        self.reference = reference or _typical_field(peers)
        self._values = [self._values_of(each) for each in fields]
        self.limits = dict(_PHYSICAL_LIMITS)
        if self._peer_count >= MIN_FIELDS:
            columns = {name: np.array([v[name] for v in self._values])[is_peer] for name in _CHECKS}
            self.limits |= _limits_from(columns, self._is_stretched)
        self.limits |= preset
        self._unjudged = [label for name, label in _CHECKS.items() if name not in self.limits]

    def verdicts(self) -> Iterable[FieldQc]:
        warnings = [TOO_FEW_FIELDS] * bool(self._unjudged) + [RESCALED] * self._is_stretched
        for record, measures, values, max_blur in zip(
            self._records, self._fields, self._values, self._blur_limits(), strict=True
        ):
            applicable = self.limits | {"blur": max_blur}
            if self._is_stretched and measures.is_stretched:
                applicable["signal"] = None
            limits = {n: limit for n in _CHECKS if (limit := applicable.get(n)) is not None}
            findings = self._findings(measures, values, limits)
            yield dataclasses.replace(
                record,
                status="fail" if findings else "pass",
                findings=findings,
                measures=values,
                limits=limits,
                warnings=record.warnings + warnings,
            )

    def notes(self) -> Iterable[str]:
        if self._unjudged:
            causes = ", ".join(dict.fromkeys(self._unjudged)).replace("_", " ")
            yield (
                f"Too few fields to compare ({self._peer_count} with a specimen, of the "
                f"{MIN_FIELDS} needed). Not judged: {causes.replace('low', 'relatively low')}. "
                "Set limits by hand, or use those of a good plate."
            )
        if self._is_stretched:
            yield (
                "Each field was stretched to the full range, so brightness cannot be compared. "
                "Low signal is judged against the noise alone, and saturation at the camera "
                "cannot be told from clipping on export."
            )
        shared = falloff(np.array(self.reference.backgrounds[self.reference.is_dark_specimen]))
        if self._peer_count >= MIN_FIELDS and shared > _NOTABLE_VIGNETTING:
            yield (
                f"The fields share vignetting: the background falls by {shared:.0%} across them. "
                "No field fails for it; correct it before measuring intensities."
            )

    def _values_of(self, measures: PlaneMeasures) -> dict[str, float]:
        # A gap or a clump of cells bends one envelope of the field, and illumination bends both.
        relative = np.subtract(measures.backgrounds, self.reference.backgrounds)
        values = {
            "blur": measures.blur,
            "saturated": measures.saturated.area,
            **{shape: self._debris(measures, shape)[0] for shape in ("blob", "fibre")},
            "shading": min(map(falloff, relative, measures.roughness)),
            "gradient": self._gradient(measures, relative[0]),
            "signal": measures.signal,
            "snr": measures.signal / measures.noise,
            "structure": measures.structure,
            "noise": measures.noise,
        }
        rounded = {name: significant(value) for name, value in values.items()}
        return rounded | {"saturation_level": measures.saturation_level}

    def _gradient(self, measures: PlaneMeasures, background: Values) -> float:
        """The share by which cells fade across the field, if the background fades the same way."""
        slopes = np.subtract(measures.tilt.slopes, self.reference.tilt)
        if self.reference.is_dark_specimen or slopes @ background[1:3] <= 0:
            return 0.0
        slope = max(np.hypot(*slopes) - _TILT_ERRORS * measures.tilt.error, 0)
        return float(1 - np.exp(-2 * slope))

    def _debris(self, measures: PlaneMeasures, shape: str) -> tuple[float, Region]:
        """The contrast of the most prominent blob or fibre over that of cells, and its place."""
        is_dark = self.reference.is_dark_specimen
        typical = measures.signal / 4 if self._is_stretched else self.reference.signal
        lamp = float(np.exp(measures.backgrounds[1][0]))

        def prominence(found: Debris, absorbs: bool) -> tuple[float, Region]:
            contrasts = np.array(
                [found.contrast, max(found.cell_contrast, typical, measures.noise)]
            )
            if absorbs:  # as optical densities, since no object is darker than black
                contrasts = -np.log1p(-np.minimum(contrasts / lamp, 0.95))
            return float(contrasts[0] / contrasts[1]), found.region

        if shape == "blob":  # one of the other sign is a gap between cells
            return prominence(measures.debris[is_dark][0], is_dark)
        bright, dark = (fibre for _, fibre in measures.debris)
        return max(prominence(bright, False), prominence(dark, is_dark), key=lambda pair: pair[0])

    def _blur_limits(self) -> list[float | None]:
        """A softness that all fields of a well share may be a phenotype, up to `well_blur`."""
        limit, well_limit = self.limits.get("blur"), self.limits.get("well_blur")
        wells = [(key["plate"], key["well"]) for key in (record.key for record in self._records)]
        sharpest: dict[tuple[str, str], float] = {}
        for well, values in zip(wells, self._values, strict=True):
            sharpest[well] = min(sharpest.get(well, np.inf), values["blur"])
        typical = np.median([values["blur"] for values in self._values])
        if limit is None or well_limit is None or typical > limit:  # no phenotype is plate-wide
            return [limit] * len(wells)
        counts = Counter(wells)
        return [
            significant(max(limit, min(well_limit, _MIN_BLUR_RATIO * sharpest[well])))
            if well[1] and counts[well] > 1
            else limit
            for well in wells
        ]

    def _findings(
        self, measures: PlaneMeasures, values: dict[str, float], limits: dict[str, float]
    ) -> list[QcFinding]:
        findings: dict[str, QcFinding] = {}
        for name, limit in limits.items():
            value, label = values[name], _CHECKS[name]
            if label in findings or not (value > limit if name in UPPER_LIMITS else value < limit):
                continue
            region = Region((0, 0, *measures.size), 1.0)
            if label == "saturated":
                region = measures.saturated
            elif label == "debris":
                region = self._debris(measures, name)[1]
            area = significant(region.area)
            findings[label] = QcFinding(label, region.box, area, name, value, limit)
        if "empty" in findings:  # the other measures are of noise; a white frame is not empty
            return [findings.get("saturated", findings["empty"])]
        return list(findings.values())


def _typical_field(fields: Sequence[PlaneMeasures]) -> Reference:
    bright, dark = np.median([each.backgrounds for each in fields], axis=0).tolist()
    return Reference(
        signal=float(np.median([each.signal for each in fields])),
        is_dark_specimen=2 * sum(each.is_dark_specimen for each in fields) > len(fields),
        tilt=tuple(np.median([each.tilt.slopes for each in fields], axis=0).tolist()),
        backgrounds=(tuple(bright), tuple(dark)),
    )


def _limits_from(values: dict[str, Values], is_stretched: bool) -> LimitValues:
    """Limits for the measures that have no physical one, from a channel's fields."""
    limits = {name: max(floor, _upper_fence(values[name])) for name, floor in _MIN_LIMITS.items()}
    limits |= {name: min(limits[name], _MAX_SHADING) for name in ("shading", "gradient")}

    sharp, median = np.quantile(values["blur"], (0.25, 0.5))
    limits["well_blur"] = max(np.hypot(sharp, _MAX_DEFOCUS), _MAX_BLUR_RATIO * sharp)
    floor = max(np.hypot(median, _MIN_DEFOCUS), _MIN_BLUR_RATIO * median)
    limits["blur"] = min(max(floor, _upper_fence(values["blur"])), limits["well_blur"])

    limits["signal"] = _dim_limit(values["signal"])
    if is_stretched:  # the export clipped a share of every field
        limits["saturated"] = max(0.005, 2 * float(np.median(values["saturated"])))
        limits["snr"] = max(3, _dim_limit(values["snr"]))
    return {name: float(f"{limit:.3g}") for name, limit in limits.items()}


def _upper_fence(values: Values) -> float:
    """Where the modified z-score, from the median and its absolute deviation, marks an outlier."""
    median = np.median(values)
    return float(median + _OUTLIER_Z * np.median(abs(values - median)) / 0.6745)


def _dim_limit(values: Values) -> float:
    median = float(np.median(values))
    dimming = np.exp(_upper_fence(np.log(median + 1e-30) - np.log(values + 1e-30)))
    return median / float(np.clip(dimming, *_DIMMING_RANGE))
