"""`iqa-client models`."""


def test_models_lists_the_labels(iqa):
    assert "labels: none, blur, motion_blur" in iqa("models").stdout
