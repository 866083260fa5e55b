"""What sequence types and modules are built from: events, blocks, and the means to keep them within the limits."""
