"""The model card's figures, from the shipped bundle through the public client."""

import argparse
from pathlib import Path

import behaviour
import cv2
import numpy as np
from behaviour import LADDERS, scores
from materials import DATA, new_brisque
from matplotlib.figure import Figure
from PIL import Image
from timing import row

from iqa_client import Client
from iqa_training.datasets import Dataset, open_dataset
from iqa_training.evaluation.statistics import plcc, srocc


def rated(client: Client, sets: dict[str, Dataset], plot: Path | None) -> None:
    figure = Figure((9, 7.6), layout="constrained")
    for (title, dataset), panels in zip(sets.items(), figure.subplots(2, 2), strict=True):
        paths, ratings = (
            [image.path for image in dataset.images],
            np.array([i.rating for i in dataset.images]),
        )
        results = list(client.score_many(paths, maps=False))
        found = {"default": np.array([result.score for result in results])}
        if plot:
            brisque = new_brisque()
            found["BRISQUE"] = np.array(
                [brisque.compute(cv2.imread(str(path)))[0] for path in paths]
            )
        for (name, values), panel in zip(found.items(), panels, strict=False):
            rising = -values if name == "BRISQUE" else values
            rank = srocc(rising, dataset.qualities())
            row(title, name, f"SROCC {rank:.3f}", f"PLCC {plcc(rising, dataset.qualities()):.3f}")
            panel.scatter(
                values,
                ratings,
                5,
                "#2c728e" if name == "default" else "#888",
                alpha=0.5,
                linewidths=0,
            )
            better = "lower" if name == "BRISQUE" else "higher"
            unit = (
                "DMOS (lower is better)"
                if dataset.distortions
                else "Mean rating (higher is better)"
            )
            panel.set(
                title=f"{title}: SROCC {rank:.3f}",
                xlabel=f"{name} ({better} is better)",
                ylabel=unit,
            )
        for label in dataset.distortions:
            chosen = np.array([image.distortion == label for image in dataset.images])
            row(title, label, f"SROCC {srocc(found['default'][chosen], -ratings[chosen]):.3f}")
        if dataset.distortions:
            named = [
                r.distortion == i.distortion
                for r, i in zip(results, dataset.images, strict=True)
                if i.rating >= 30
            ]
            row(title, "right label at DMOS 30 or more", f"{np.mean(named):.1%} of {len(named)}")
        else:
            intervals(
                np.array([result.interval for result in results]), 100 * ratings, found["default"]
            )
    if plot:
        figure.savefig(plot, dpi=90)


def intervals(bounds: np.ndarray, ratings: np.ndarray, found: np.ndarray) -> None:
    widths, inside = np.diff(bounds).ravel(), (bounds[:, 0] <= ratings) & (ratings <= bounds[:, 1])
    row("Interval", f"holds {inside.mean():.1%}", f"mean width {widths.mean():.1f}")
    for name, third in zip(
        ("narrowest", "middle", "widest"), np.array_split(widths.argsort(), 3), strict=True
    ):
        error = np.abs(found - ratings)[third].mean()
        row(
            f"Interval, {name} third",
            f"holds {inside[third].mean():.1%}",
            f"width {widths[third].mean():.1f}",
            f"error {error:.1f}",
        )


def load(folder: str, pattern: str) -> list[np.ndarray]:
    return [
        np.asarray(Image.open(p).convert("RGB")) for p in sorted((DATA / folder).rglob(pattern))
    ]


def responses(client: Client) -> None:
    clean, real = load("photos", "*.png"), load("biq2021-sample", "*.jpg")[::12]
    results = list(client.score_many(clean))
    row(
        "Clean photos called none",
        sum(r.distortion == "none" for r in results),
        f"of {len(clean)}",
        f"mean score {np.mean([r.score for r in results]):.1f}",
    )
    row("Damage", "Steps that lower: clean", "real", "Named", "Strips in order")
    lowers, visible = [], []
    for label in LADDERS:
        ladders = [behaviour.ladder(client, photos, label) for photos in (clean, real)]
        lowers.append([ladder.lowers for ladder in ladders])
        visible.append([behaviour.visible_steps(photos, label) for photos in (clean, real)])
        strips = behaviour.strips_in_order(client, clean, label)
        shares = (*(ladder.lowers.mean() for ladder in ladders), ladders[0].named, strips)
        row(label, *(f"{share:.0%}" for share in shares))
    for number, name in enumerate(("clean", "real")):
        fell, seen = (np.array([pair[number] for pair in steps]) for steps in (lowers, visible))
        row(
            f"Steps that lower, {name}: all, visible",
            f"{fell.mean():.1%} of {fell.size}",
            f"{fell[seen].mean():.1%} of {seen.sum()}",
        )
    for second in ("jpeg", "noise"):
        row(
            f"Blur then {second}: both on top", f"{behaviour.both_named(client, clean, second):.0%}"
        )
    for name, change in (behaviour.HARMLESS | {"grey": behaviour.grey}).items():
        row(
            f"Drift, {name}: clean, real",
            *(f"{behaviour.drift(client, photos, change):.2f}" for photos in (clean, real)),
        )
    for kind in ("sky", "plain", "soft"):
        change = scores(client, [behaviour.with_background(p, kind) for p in clean]) - scores(
            client, clean
        )
        row(f"Background, {kind}: mean change", f"{change.mean():.1f}")


def other_pictures(client: Client) -> None:
    arrow = DATA / "formats/heif/arrow.heic"
    row(
        "12 MP photo, and at 1,024 pixels",
        *(client.score(arrow, resize=side).score for side in (None, 1024)),
    )
    for path in sorted((DATA / "microscopy").glob("*.tif")):
        results = list(client.score_many([path]))
        row(
            path.name, " ".join(f"{r.score:.1f}" for r in results), *{r.distortion for r in results}
        )
    screens = load("screenshots", "*.png")
    row("Screenshots", *(f"{r.score:.0f} {r.distortion}" for r in client.score_many(screens)))
    for label in ("blur", "noise"):
        row(
            f"Screenshots, steps of {label} that lower",
            f"{behaviour.ladder(client, screens, label).lowers.mean():.0%}",
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("live", type=Path, help="LIVE (rebuilt)")
    parser.add_argument("biq2021", type=Path, help="a clone of BIQ2021")
    parser.add_argument("--plot", type=Path, help="also run BRISQUE, and draw both here")
    options, client = parser.parse_args(), Client()
    sets = {
        "LIVE (rebuilt, 634 images)": open_dataset(options.live),
        "BIQ2021 test split": open_dataset(
            options.biq2021, options.biq2021 / "Test (Images and MOS).csv"
        ),
    }
    rated(client, sets, options.plot)
    responses(client)
    other_pictures(client)


if __name__ == "__main__":
    main()
