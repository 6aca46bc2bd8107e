"""Score a file with the stock Triton client alone:  python grpc_client.py HOST:PORT IMAGE"""

import json
import sys

import numpy as np
import tritonclient.grpc as triton


def main(address: str, path: str) -> None:
    client = triton.InferenceServerClient(address)
    config = client.get_model_config("iqa", client_timeout=30).config
    labels = config.parameters["labels"].string_value.split(",")

    data = np.fromfile(path, np.uint8)
    image = triton.InferInput("IMAGE", data.shape, "UINT8").set_data_from_numpy(data)
    answer = client.infer("iqa", [image], client_timeout=30)

    score = float(answer.as_numpy("SCORE")[0])
    if score < 0:
        sys.exit(f"{path}: is blank, or too small to judge")
    record = {
        "score": score,
        "distortion": labels[answer.as_numpy("PROBABILITIES").argmax()],
        "map_shape": answer.as_numpy("QUALITY_MAP").shape,
    }
    print(json.dumps(record))


if __name__ == "__main__":
    main(*sys.argv[1:])
