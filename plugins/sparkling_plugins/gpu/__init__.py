"""The backend and the projector `cupy`, with their CUDA kernels."""
