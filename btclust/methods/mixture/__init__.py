"""The mixture model behind `mixture`."""

from btclust.former_homes import finder_for

__getattr__ = finder_for(__name__)
