"""Data to try things on: the flights, planted tensors, and loaders of public data sets."""
