import json
import subprocess

import pytest


@pytest.fixture(scope="session")
def exiftool(program):
    """Runs commands in one ExifTool, which takes longer to start than to work."""
    line = [program("exiftool"), "-stay_open", "True", "-@", "-"]
    with subprocess.Popen(line, stdin=-1, stdout=-1, encoding="utf-8") as process:

        def run(*arguments):
            print(*arguments, "-execute", sep="\n", file=process.stdin, flush=True)
            return "".join(iter(process.stdout.readline, "{ready}\n"))

        yield run
        print("-stay_open", "False", sep="\n", file=process.stdin, flush=True)


@pytest.fixture
def tags(exiftool):
    """A file's XMP as ExifTool reads it. Of two tags with one name, Adobe's is given."""
    return lambda path: json.loads(exiftool("-json", "-struct", "-XMP:all", "-Warning", path))[0]
