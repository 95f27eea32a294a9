"""The choice of k and of the weight, by description length."""

from btclust.former_homes import finder_for

__getattr__ = finder_for(__name__)
