"""`iqa-client models`."""


def test_models_lists_the_labels_and_the_device(iqa):
    done = iqa("models")
    assert "labels: none, blur, motion_blur" in done.stdout
    assert done.stderr.startswith(("Device: CPU", "Device: CUDA"))
    assert "default means default@2 and fast means fast@1" in done.stderr
