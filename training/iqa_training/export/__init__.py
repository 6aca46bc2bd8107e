"""From trained networks to small ONNX graphs, and from graphs to a bundle."""

from iqa_training.export.bundle import check_bundle_target, to_onnx, write_bundle

__all__ = ["check_bundle_target", "to_onnx", "write_bundle"]
