"""The networks by name."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import msgspec

from iqa_training.papers.network import PatchNetwork
from iqa_training.papers.networks import fan2018, fu2016, kang2014, ma2020, qualnet
from iqa_training.papers.options import Options, Published


@dataclass(frozen=True)
class Paper:
    """What it takes to add a network: its options, its maker, and the published values."""

    options: type[Options]
    network: Callable[[Any, tuple[str, ...]], PatchNetwork]
    """Made from the options, and from the data's distortions."""
    published: Published
    earlier_defaults: Mapping[str, object] = field(default_factory=dict)
    """What runs begun by release 0.1.0 go on with, where the defaults have since changed."""


PAPERS = {
    "kang2014": Paper(kang2014.KangOptions, lambda o, _: kang2014.Kang2014(o), kang2014.PUBLISHED),
    "fu2016": Paper(fu2016.FuOptions, lambda o, _: fu2016.Fu2016(o), fu2016.PUBLISHED),
    "fan2018": Paper(fan2018.FanOptions, fan2018.Fan2018, fan2018.PUBLISHED, fan2018.VERSION_1),
    "ma2020-c": Paper(ma2020.MaOptions, lambda o, _: ma2020.Ma2020C(o), ma2020.PUBLISHED),
    "ma2020-f": Paper(ma2020.MaOptions, lambda o, _: ma2020.Ma2020F(o), ma2020.PUBLISHED),
    "qualnet": Paper(qualnet.QualNetOptions, qualnet.QualNet, qualnet.PUBLISHED),
}


def parse_options(name: str, settings: Sequence[str], as_published: bool = False) -> Options:
    """A network's options.

    Args:
        name: A key of `PAPERS`.
        settings: Strings such as `stride=16`.
        as_published: Start from the paper's values, and not from those of the shipped bundle.

    Raises:
        ValueError: The name, a key or a value is not known or out of range.
    """
    if name not in PAPERS:
        raise ValueError(f"no paper is called {name!r}; choose from {', '.join(PAPERS)}")
    kind = PAPERS[name].options
    values = dict(PAPERS[name].published.options) if as_published else {}
    for setting in settings:
        key, equals, value = setting.partition("=")
        if not equals or key not in kind.__struct_fields__:
            keys = ", ".join(sorted(kind.__struct_fields__))
            raise ValueError(f"--set {setting}: {name} takes KEY=VALUE with a key from {keys}")
        values[key] = value
        try:
            msgspec.convert({key: value}, kind, strict=False)
        except msgspec.ValidationError as error:
            raise ValueError(f"--set {setting}: {str(error).partition(' - at ')[0]}") from error
    return msgspec.convert(values, kind, strict=False)


def build(name: str, options: Options, distortions: Sequence[str]) -> PatchNetwork:
    """An untrained network, or a `ValueError` if the options do not fit each other or the data."""
    return PAPERS[name].network(options, tuple(distortions))
