"""The command line, and the tools behind it. Nothing is imported here, so that `--help` is instant."""
