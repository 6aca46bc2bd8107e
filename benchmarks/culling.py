"""What grouping adds to scoring, and how soon a large report opens.

python benchmarks/culling.py DATA [--grouped 100000] [--reported 20000]

DATA is the folder of public test data. Scoring and examining are timed on its sample of BIQ2021.
The search is timed on made-up signatures and layouts, in two collections: photos in bursts of
four, and the worst case, in which all pictures are of one kind and no layouts agree.
"""

import argparse
import dataclasses
import resource
import shutil
import tempfile
import time
from pathlib import Path

import numpy as np
from playwright.sync_api import sync_playwright
from timing import interleaved, row

from iqa_client import Client
from iqa_client._cli.report.pictures import Sizes, illustrate
from iqa_client._cli.report.writing import REPORT, Entry, PictureStore, write_page
from iqa_client._groups import Examiner, mark_groups
from iqa_client._jobs import jobs_of_many
from iqa_client._scorer import Outputs, Scorer
from iqa_client._similarity import SIMILARITY
from iqa_core.base.outputs import claim_output
from iqa_core.measures.similarity.comparison import compare
from iqa_core.reading import ReadOptions

QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]


def collection(real, count, burst, layouts_agree):
    random = np.random.default_rng(0)
    for number in range(count):
        if number % burst == 0:
            scene, look = random.standard_normal(256, np.float32), random.random((40, 40))
        signature = scene + 0.4 * random.standard_normal(256, np.float32)
        layout = 255 * (look if layouts_agree else random.random((40, 40)))
        one = real[number % len(real)]
        yield dataclasses.replace(
            one,
            result=dataclasses.replace(
                one.result, path=f"{number}.jpg", distortions=dict(one.result.distortions)
            ),
            signature=signature / np.linalg.norm(signature),
            layout=layout.astype(np.float16),
            load_evidence=lambda: None,
        )


def grouping(client, photos, count):
    examiner = Examiner(Scorer())

    def examine():
        return list(examiner.examine_all(jobs_of_many(photos, ReadOptions()), Outputs(), None))

    work = {"score": lambda: list(client.score_many(photos, maps=False)), "examine": examine}
    times = {name: t.median_s * count / len(photos) for name, t in interleaved(work, 5).items()}
    row(f"Scoring {count:,} photos, scaled from {len(photos)}", f"{times['score']:.0f} s")
    row("Examining them adds", f"{times['examine'] - times['score']:.0f} s")
    real = examine()
    views = [one.load_evidence().view for one in real[:10]]
    cpu = time.process_time()
    for view, other in zip(views, reversed(views), strict=True):
        compare(view, other)
    row("Comparing two similar photos", f"{(time.process_time() - cpu) / len(views):.2f} s of CPU")
    for name, shape in {"bursts of four": (4, True), "worst case": (count, False)}.items():
        examined = list(collection(real, count, *shape))
        start, cpu = time.perf_counter(), time.process_time()
        mark_groups(examined, SIMILARITY)
        spent = f"{time.perf_counter() - start:.0f} s ({time.process_time() - cpu:.0f} s of CPU)"
        row(f"The search, {name}", spent)
        del examined
    row("Peak memory", f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.2f} GB")


def reporting(client, photos, count, out):
    sizes, planes = Sizes.for_count(count, None), jobs_of_many(photos, ReadOptions())
    with claim_output(out, REPORT) as file, PictureStore(out) as store:
        real = [
            Entry(result, store.add(illustrate(job.plane, result, sizes)))
            for job, result in zip(planes, client.score_many(photos), strict=True)
        ]
        entries = []
        for number in range(count):
            entry, path = real[number % len(real)], f"photos/{number // 200}/{number}.jpg"
            result = dataclasses.replace(entry.result, path=path)
            entries.append(Entry(result, entry.pictures))
        write_page(file, entries, range(count), store, "default")
    row(f"A report of {count:,}", f"{out.stat().st_size / 1e6:.0f} MB")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=QUIET)
        page = browser.new_page()
        page.goto(out.as_uri(), wait_until="commit")
        page.wait_for_selector("#gallery .photo")
        row("Its first pictures show after", f"{page.evaluate('performance.now()') / 1e3:.1f} s")
        page.wait_for_load_state(timeout=120_000)
        row("All of it has loaded after", f"{page.evaluate('performance.now()') / 1e3:.1f} s")
        browser.close()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--grouped", type=int, default=100_000)
    parser.add_argument("--reported", type=int, default=20_000)
    parser.add_argument("--photos", type=int, default=60)
    given = parser.parse_args()
    photos = sorted(given.data.glob("biq2021-sample/*.jpg"))
    photos = photos[:: len(photos) // given.photos]
    with Client() as client, tempfile.TemporaryDirectory() as folder:
        if given.grouped:
            grouping(client, photos, given.grouped)
        if given.reported:
            reporting(client, photos, given.reported, Path(folder, "report.html"))


if __name__ == "__main__":
    main()
