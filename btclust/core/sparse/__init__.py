"""The sparse layout, with the coordinates of the ones, and its kernels."""

from btclust.former_homes import finder_for

__getattr__ = finder_for(__name__)
