"""The local search behind `cluster`."""
