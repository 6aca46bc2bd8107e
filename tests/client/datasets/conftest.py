import io
import tarfile
import zipfile

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from PIL import Image


@pytest.fixture(scope="session")
def jpegs(picture):
    """Four small files, each with a score of its own."""
    files = []
    for number, quality in enumerate((95, 8, 80, 30)):
        crop = picture[200:264, 120 * number :][:, :96]
        Image.fromarray(crop).save(buffer := io.BytesIO(), "JPEG", quality=quality)
        files.append(buffer.getvalue())
    return files


@pytest.fixture(scope="session")
def scores(client, jpegs):
    scores = [client.score(data).score for data in jpegs]
    assert len(set(scores)) == len(jpegs)
    return scores


@pytest.fixture(scope="session")
def gif(jpegs):
    first, *rest = (Image.open(io.BytesIO(data)) for data in jpegs[:3])
    first.save(buffer := io.BytesIO(), "GIF", save_all=True, append_images=rest)
    return buffer.getvalue()


@pytest.fixture(scope="session")
def samples(jpegs):
    """The members of a WebDataset shard."""
    members = {}
    for number, data in enumerate(jpegs):
        members |= {f"{number}.jpg": data, f"{number}.txt": f"caption {number}".encode()}
    return members


@pytest.fixture
def shard(tmp_path):
    """Writes members by name as a tar or a zip, or columns by name as Parquet."""

    def write(name, content, **options):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        if name.endswith(".parquet"):
            pq.write_table(pa.table(content), path, **options)
        elif name.endswith(".zip"):
            with zipfile.ZipFile(path, "w", **options) as archive:
                for member, data in content.items():
                    archive.writestr(member, data)
        else:
            with tarfile.open(path, "w:" + name.partition(".tar")[2].lstrip(".")) as archive:
                for member, data in content.items():
                    header = tarfile.TarInfo(member)
                    header.size = len(data)
                    archive.addfile(header, io.BytesIO(data))
        return path

    return write
