"""The model card's figures, from the shipped bundle through the public client."""

import argparse
from collections.abc import Sequence
from pathlib import Path

import behaviour
import cv2
import faults
import frames
import numpy as np
from behaviour import LADDERS, scores
from materials import DATA, new_brisque
from matplotlib.figure import Figure
from timing import row

from iqa_client import Client
from iqa_training.datasets import Dataset, open_dataset
from iqa_training.evaluation.statistics import plcc, srocc


def rated(client: Client, sets: dict[str, Dataset], plot: Path | None) -> None:
    figure, model = Figure((9, 7.6), layout="constrained"), client.model_info().name
    for (title, dataset), panels in zip(sets.items(), figure.subplots(2, 2), strict=True):
        paths, ratings = (
            [image.path for image in dataset.images],
            np.array([i.rating for i in dataset.images]),
        )
        results = list(client.score_many(paths))
        found = {model: np.array([result.score for result in results])}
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
                "#2c728e" if name == model else "#888",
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
            row(title, label, f"SROCC {srocc(found[model][chosen], -ratings[chosen]):.3f}")
        if dataset.distortions:
            named = [
                r.distortion == i.distortion
                for r, i in zip(results, dataset.images, strict=True)
                if i.rating >= 30
            ]
            row(title, "right label at DMOS 30 or more", f"{np.mean(named):.1%} of {len(named)}")
        else:
            intervals(
                np.array([result.interval for result in results]), 100 * ratings, found[model]
            )
            means = np.array([result.quality_map.mean() for result in results])
            gap = np.abs(means - found[model]).mean()
            row("The map's mean", f"{gap:.2f} from the score", f"SROCC {srocc(means, ratings):.3f}")
            has_fault = np.array([bool(result.findings) for result in results])
            for name, chosen in (("under 30", ratings < 0.3), ("over 70", ratings > 0.7)):
                row(f"Rated {name}: given a fault", share(has_fault[chosen]))
    if plot:
        figure.savefig(plot, dpi=90)


def share(hits: Sequence[bool] | np.ndarray) -> str:
    return f"{np.mean(hits):.1%} of {len(hits)}"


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


def load(folder: str, pattern: str = "*.jpg") -> list[np.ndarray]:
    return faults.load(DATA / folder, pattern)


def responses(client: Client) -> None:
    clean, real = load("photos", "*.png"), load("biq2021-sample", "*.jpg")[::12]
    results = list(client.score_many(clean))
    row(
        "Clean photos called none",
        sum(r.distortion == "none" for r in results),
        f"of {len(clean)}",
        f"mean score {np.mean([r.score for r in results]):.1f}",
    )
    row("Damage", "Steps that lower: clean", "real", "Named")
    lowers, visible = [], []
    for label in client.model_info().labels[1:]:
        ladders = [behaviour.ladder(client, photos, label) for photos in (clean, real)]
        lowers.append([ladder.lowers for ladder in ladders])
        visible.append([behaviour.visible_steps(photos, label) for photos in (clean, real)])
        shares = (*(ladder.lowers.mean() for ladder in ladders), ladders[0].named)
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


def real_faults(client: Client) -> None:
    dark, blown = faults.dark_and_blown(load("real-faults/exposure"))
    row("Dark frames named", share(faults.named(client, dark, "underexposure")))
    row("Blown frames named", share(faults.named(client, blown, "overexposure")))
    shaken = load("bursts/bookshelf") + load("bursts/woods")
    row("Frames of bursts named", share(faults.named(client, shaken, *faults.BLURS)))
    shots = load("real-faults/partial-defocus")
    pairs = list(zip(shots[::2], shots[1::2], strict=True))
    parts = [part for pair in pairs for part in faults.misfocused_parts(*pair)]
    row("Misfocused parts named", share(faults.named(client, parts, *faults.BLURS)))
    cells = np.concatenate([faults.sharper_cells_higher(client, *pair) for pair in pairs])
    row("Plainly sharper cells with the higher map", share(cells))
    soft = client.score_many(load("real-faults/soft-background"))
    row("Soft backgrounds", *(f"{r.score:.0f} {[f.label for f in r.findings]}" for r in soft))


def delivery(client: Client) -> None:
    good = faults.well_rated(DATA / "biq2021-sample")[:60]
    for title, photos in (("clean", load("photos", "*.png")), ("well rated", good)):
        for name, shares in faults.delivery_faults(client, photos).items():
            row(f"{name}, {len(photos)} {title}: named, lower", *(f"{x:.0%}" for x in shares))


def subjects(client: Client) -> None:
    clean, real = load("photos", "*.png"), load("biq2021-sample")[::6]
    row(
        "Drift on a canvas: clean, real",
        *(f"{faults.canvas_drift(client, p):.2f}" for p in (clean, real)),
    )
    blurred = [behaviour.blur(photo, 2.5) for photo in clean]
    for name, photos in (("Sharp", clean), ("Blurred", blurred)):
        means = (scores(client, p).mean() for p in (photos, [*map(faults.cut_out, photos)]))
        row(f"{name}: whole, cut out", *(f"{mean:.1f}" for mean in means))
    good = faults.well_rated(DATA / "biq2021-sample")
    for label in ("blur", "noise"):
        found = (faults.quarters_found(client, photos, label) for photos in (clean, good))
        row(f"A quarter with {label} boxed: clean, well rated", *map(share, found))
    small_damage(client, clean)


def small_damage(client: Client, photos: Sequence[np.ndarray]) -> None:
    drops, is_lowest = [], []
    for photo in photos[::3]:
        large = np.tile(photo, (4, 4, 1))
        large[832:928, 1408:1504] = behaviour.noise(large[832:928, 1408:1504], 30)
        before, after = (client.score(p).quality_map for p in (np.tile(photo, (4, 4, 1)), large))
        drops.append((before - after)[26:29, 44:47].mean())
        is_lowest.append(after[26:29, 44:47].min() == after.min())
    row("A noisy patch in 5 MP: drop; the lowest cell", f"{np.mean(drops):.1f}", share(is_lowest))


def little_to_see(client: Client) -> None:
    rng = np.random.default_rng(0)
    for name, draw in (
        ("Empty frames", frames.empty),
        ("Empty frames at JPEG quality 5 to 25", lambda rng: frames.empty(rng, (5, 25))),
        ("Sparse frames", frames.sparse),
    ):
        results = list(client.score_many((draw(rng) for _ in range(200)), maps=False))
        flagged = [bool({"blank", "nearly_blank"} & set(r.warnings)) for r in results]
        under = [(r.score or 0) < 20 for r in results]
        row(f"{name}: called blank or nearly so; under 20", share(flagged), share(under))


def shaken_twins(client: Client) -> None:
    photos, shake = load("photos", "*.png"), LADDERS["motion_blur"][0]
    for length in (3, 5, 10):
        pairs = [client.group([photo, shake(photo, length)]) for photo in photos]
        row(
            f"Shaken by {length} pixels, of {len(photos)}: best of its group; higher score",
            sum(shaken.best and not sharp.best for sharp, shaken in pairs),
            sum(shaken.score > sharp.score for sharp, shaken in pairs),
        )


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
    parser.add_argument("--polyu", type=Path, help="CroppedImages/ of PolyU's real noisy images")
    parser.add_argument("--shaken", type=Path, help="a folder of photos with real camera shake")
    parser.add_argument("--model", default="default")
    parser.add_argument("--rated-only", action="store_true", help="for a slow model")
    options = parser.parse_args()
    client = Client(model=options.model)
    sets = {
        "LIVE (rebuilt, 634 images)": open_dataset(options.live),
        "BIQ2021 test split": open_dataset(
            options.biq2021, options.biq2021 / "Test (Images and MOS).csv"
        ),
    }
    rated(client, sets, options.plot)
    if options.rated_only:
        return
    real_faults(client)
    if options.polyu:
        row("Noisy shots under their twins", share(faults.noisy_twins_lower(client, options.polyu)))
    if options.shaken:
        row("Shaken photos named", share(faults.named(client, [options.shaken], *faults.BLURS)))
    delivery(client)
    subjects(client)
    little_to_see(client)
    responses(client)
    shaken_twins(client)
    other_pictures(client)


if __name__ == "__main__":
    main()
