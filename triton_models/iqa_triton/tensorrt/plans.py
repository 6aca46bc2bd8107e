"""Building TensorRT plans where they will run: a plan fits one GPU type and TensorRT version."""

import hashlib
import re
import shutil
import subprocess
from collections.abc import Iterator
from pathlib import Path

import msgspec

from iqa_core.base.errors import ModelError, ServerError
from iqa_core.base.files import replacing
from iqa_triton.settings import GRAPH_FILE, PLAN_FILE, PROFILE_FILE
from iqa_triton.shapes import ShapeRange

_TRTEXEC_IN_IMAGE = "/usr/src/tensorrt/bin/trtexec"


def needs_plans(repository: Path) -> list[Path]:
    """Return the version folders of its TensorRT members."""
    return sorted(path.parent for path in repository.glob(f"[!.]*/*/{PROFILE_FILE}"))


def build_plans(repository: Path, cache: Path) -> Iterator[str]:
    """Put a plan into each TensorRT member, from `cache` if it is there.

    Yields:
        A line of progress for each member.

    Raises:
        ModelError: The repository has no TensorRT members.
        ServerError: There is no `trtexec` or GPU, or a build failed.
    """
    members = needs_plans(repository)
    if not members:
        raise ModelError(f"{repository}: has no TensorRT members; build it with --backend tensorrt")
    trtexec = shutil.which("trtexec") or shutil.which(_TRTEXEC_IN_IMAGE)
    if not trtexec:
        raise ServerError("trtexec is not here; run this in the Triton image, with a GPU")
    folder = cache / f"{_gpu()}-tensorrt{_tensorrt_version(trtexec)}"
    folder.mkdir(parents=True, exist_ok=True)
    for member in members:
        profile = (member / PROFILE_FILE).read_bytes()
        flags = _flags(msgspec.json.decode(profile, type=dict[str, ShapeRange]))
        digest = hashlib.sha256((member / GRAPH_FILE).read_bytes() + " ".join(flags).encode())
        cached = folder / f"{digest.hexdigest()[:32]}.plan"
        yield f"{member.parent.name}: {'cached' if cached.exists() else 'building'}"
        if not cached.exists():
            with replacing(cached) as partial:
                paths = [f"--onnx={member / GRAPH_FILE}", f"--saveEngine={partial}"]
                _output([trtexec, *paths, *flags], str(member / GRAPH_FILE))
        plan = member / PLAN_FILE
        if not (plan.exists() and plan.read_bytes() == cached.read_bytes()):
            with replacing(plan) as partial:
                shutil.copyfile(cached, partial)


def _flags(profile: dict[str, ShapeRange]) -> list[str]:
    # TensorRT 11 has no --fp16. Both it and 10 take the precisions from the graph with this flag.
    flags = ["--stronglyTyped", "--skipInference"]
    for bound in ("min", "opt", "max") if profile else ():
        sizes = (f"{n}:{'x'.join(map(str, getattr(span, bound)))}" for n, span in profile.items())
        flags.append(f"--{bound}Shapes={','.join(sizes)}")
    return flags


def _gpu() -> str:
    query = ["nvidia-smi", "--query-gpu=name,compute_cap", "--format=csv,noheader"]
    kinds = set(_output(query, "finding the GPU").strip().splitlines())
    if len(kinds) != 1:
        raise ServerError(f"plans fit one kind of GPU, and this container sees {len(kinds)}")
    return re.sub(r"[^A-Za-z0-9.]+", "-", kinds.pop())


def _tensorrt_version(trtexec: str) -> str:
    banner = subprocess.run([trtexec, "--help"], capture_output=True, text=True, errors="replace")
    found = re.search(r"\[TensorRT v(\d+)\](?: \[(b\d+)\])?", banner.stdout + banner.stderr)
    if not found:
        raise ServerError(f"{trtexec}: does not state its TensorRT version")
    return "".join(filter(None, found.groups()))


def _output(command: list[str], task: str) -> str:
    try:
        done = subprocess.run(command, capture_output=True, text=True, errors="replace")
    except OSError as error:
        raise ServerError(f"{task}: cannot run {command[0]}: {error.strerror}") from error
    if done.returncode:
        lines = (done.stdout + done.stderr).strip().splitlines() or [f"status {done.returncode}"]
        cause = next((line for line in lines if "[E]" in line), lines[-1])
        raise ServerError(f"{task}: {Path(command[0]).name} failed: {cause}")
    return done.stdout
