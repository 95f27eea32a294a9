"""The dense layout, with one bit for each cell, and its kernels."""

from btclust.former_homes import finder_for

__getattr__ = finder_for(__name__)
