"""A fitted model as ONNX, for programs in other languages."""
