"""The ONNX surrogate, expressions, and the plant as an optimisation problem."""
