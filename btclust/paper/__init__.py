"""Metzler and Miettinen's *Clustering Boolean Tensors* in plain NumPy, on dense arrays.

This code is for reading, and is the reference that the rest of the package is tested against. For data of any size, use
the functions of `btclust` itself. The names listed here are public. The submodules hold their parts, and may change.
"""

from btclust.paper.mdl import description_length
from btclust.paper.preliminaries import (
    boolean_cp,
    boolean_product,
    boolean_tucker,
    fold,
    khatri_rao,
    similarity,
    unfold,
)
from btclust.paper.ptas import rank1_ptas
from btclust.paper.sampling import rank1_approx, saboteur

__all__ = [
    "unfold",
    "fold",
    "khatri_rao",
    "boolean_product",
    "boolean_cp",
    "boolean_tucker",
    "similarity",
    "rank1_approx",
    "rank1_ptas",
    "saboteur",
    "description_length",
]
