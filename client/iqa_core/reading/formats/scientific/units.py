"""Units of length, as OME-XML, OME-Zarr and ImageJ spell them."""

import unicodedata

_MICROMETRES = {
    unicodedata.normalize("NFKC", name): size
    for size, names in {
        1e-6: "pm picometer picometre",
        1e-4: "å a angstrom ångström \\u00c5 \\u212b",
        1e-3: "nm nanometer nanometre",
        1: "µm um micron micrometer micrometre \\u00b5m \\u03bcm",
        1e3: "mm millimeter millimetre",
        1e4: "cm centimeter centimetre",
        1e6: "m meter metre",
    }.items()
    for name in names.split()
}


def micrometres(unit: str) -> float | None:
    """Return the length of `unit` in micrometres, or None if it is not a length."""
    name = unicodedata.normalize("NFKC", unit.strip().lower())
    return _MICROMETRES.get(name) or _MICROMETRES.get(
        name.removesuffix("s") if len(name) > 4 else ""
    )
