"""Compiled kernels that several plugins and the imaging library share: SIMD lanes, FFTs and tiles."""
