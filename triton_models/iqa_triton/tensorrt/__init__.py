"""Building TensorRT engines, and estimating their memory."""
