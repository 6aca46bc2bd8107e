"""Real servers on loopback under load, killed, restarted and hung. Exits 1 on any wrong answer."""

import argparse
import io
import signal
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import tritonclient.grpc as stock
from materials import DATA, Server
from PIL import Image
from timing import row

from iqa_client import Client, ServerError

CALLERS, ROUNDS = 16, 5
RECOVERY_S = 60
MAX_GROWTH = 1.02  # of the members' memory, after the second fifth of the requests
OVERSIZED = 2**26 + 1
MAX_TRITON_MB = CALLERS * OVERSIZED / 1e6  # gRPC keeps the buffers of large messages for a while
SIDE = 128  # the trials are of the plumbing, so the images are small


def small_files() -> list[bytes]:
    files = []
    for path in sorted((DATA / "biq2021-sample").rglob("*.jpg")):
        buffer = io.BytesIO()
        Image.open(path).crop((192, 192, 192 + SIDE, 192 + SIDE)).save(buffer, "JPEG", quality=90)
        files.append(buffer.getvalue())
    return files


def kill_a_member() -> None:
    stubs = psutil.Process().children(recursive=True)
    next(stub for stub in stubs if ".features" in " ".join(stub.cmdline())).kill()


def load(server: Server, files: list[bytes], scores: list[float | None], requests: int) -> bool:
    """With the stock client, so that the server and not our client has to refuse the bad ones.

    As any gRPC caller should, it sends a request again after UNAVAILABLE, and after nothing else.
    """
    bad = [
        (files[0][:300], "cut short"),
        (b"P6 30000 30000 255 ", "over the limit"),
        (b"text", "not an image"),
    ]
    connection = stock.InferenceServerClient(server.address)
    waits: list[float] = []

    def ask(data: bytes) -> float | str:
        values, start = np.frombuffer(data, np.uint8), time.monotonic()
        image = stock.InferInput("IMAGE", values.shape, "UINT8").set_data_from_numpy(values)
        while True:
            try:
                return float(
                    connection.infer("iqa", [image], client_timeout=60).as_numpy("SCORE")[0]
                )
            except stock.InferenceServerException as error:
                waited = time.monotonic() - start
                if "UNAVAILABLE" not in error.status() or waited > RECOVERY_S:
                    return str(error.message())
                waits.append(waited)
                time.sleep(0.5)

    def is_right(number: int) -> bool:
        if number == requests // 10:
            kill_a_member()
        if number % 10 == 9:
            too_large = number % 500 == 9
            data, words = (bytes(OVERSIZED), "over the limit") if too_large else bad[number % 3]
            return words in str(ask(data))
        answer, score = ask(files[number % len(files)]), scores[number % len(files)]
        return isinstance(answer, float) and abs(answer - (-1 if score is None else score)) < 0.01

    right, memory = 0, []
    with ThreadPoolExecutor(CALLERS) as callers:
        for numbers in np.array_split(range(requests), ROUNDS):
            right += sum(callers.map(is_right, numbers))
            memory.append(server.memory_mb())
    triton, members = np.transpose(memory)
    row(
        f"{CALLERS} callers, a member killed",
        f"{right} of {requests} right",
        f"the longest wait was {max(waits, default=0):.0f} s",
        f"MB after each fifth: members {members.round()}, tritonserver {triton.round()}",
    )
    is_bounded = members[-1] < MAX_GROWTH * members[1] and triton.max() < MAX_TRITON_MB
    return right == requests and bool(waits) and is_bounded


def crash(
    title: str, servers: list[Server], files: list[bytes], scores: list[float | None]
) -> bool:
    """Kill the last server mid-run. If it was the only one, start it again."""
    found = []
    with (
        Client([server.address for server in servers]) as client,
        ThreadPoolExecutor(1) as operator,
    ):
        for result in client.score_many(files):
            found.append(result.score)
            if len(found) == len(files) // 3:
                servers[-1].signal(signal.SIGKILL)
                servers[-1].wait()
                if len(servers) == 1:
                    operator.submit(servers[-1].start)
    right = int(np.isclose(*np.array([found, scores], float), atol=0.01, equal_nan=True).sum())
    row(title, f"{right} of {len(files)} right, in order")
    return right == len(files)


def hang(server: Server, data: bytes) -> bool:
    client = Client(server.address, timeout_s=3)
    client.model_info()
    server.signal(signal.SIGSTOP)
    start = time.monotonic()
    try:
        client.score(data)
    except ServerError as error:
        row("Hung server", f"{error}, after {time.monotonic() - start:.1f} s")
        return "deadline" in str(error)
    finally:
        server.signal(signal.SIGCONT)
    return False


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--requests", type=int, default=5000)
    requests, files = parser.parse_args().requests, small_files()
    scores = [result.score for result in Client().score_many(files)]
    with Server() as first:
        passed = [load(first, files, scores, requests)]
        with Server() as second:
            passed.append(crash("One of two servers killed", [first, second], files, scores))
        passed.append(crash("The only server restarted", [first], files, scores))
        passed.append(hang(first, files[0]))
    sys.exit(not all(passed))


if __name__ == "__main__":
    main()
