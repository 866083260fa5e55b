"""The CUDA kernels of the `cupy` backend and projector, and the code that drives them."""
