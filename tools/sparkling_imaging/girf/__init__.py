"""The gradient response (GIRF): its sequence, its files, and what it does to k."""
