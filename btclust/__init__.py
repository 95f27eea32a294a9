"""Boolean tensor clustering: group one mode of your triples, and explain each group by a block.

The names listed here are the public API. The submodules hold their parts, and may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from btclust.core import BUILDERS as _BUILDERS
from btclust.former_homes import register_stand_ins as _register_stand_ins

# Each name is imported on first use, so that `import btclust` loads no heavy library.
_HOMES = {
    "Clustering": "core.clustering",
    "BoolTensor": "core.tensor",
    "BooleanTensorClustering": "estimator",
    "slices_of": "estimator",
    "flights": "datasets.flights",
    "load": "io.models.archive",
    "save": "io.models.archive",
    "planted": "datasets.planted",
    "read": "io.read",
    "Decomposition": "methods.cp.decompose",
    "decompose": "methods.cp.decompose",
    "description_length": "methods.selection.description_length",
    "Mixture": "methods.mixture.result",
    "mixture": "methods.mixture.mixture",
    "rank1_ptas": "methods.saboteur.ptas",
    "rank1_approx": "methods.saboteur.rank1",
    "saboteur": "methods.saboteur.saboteur",
    "Selection": "methods.selection.selection",
    "cluster": "methods.selection.selection",
    "select": "methods.selection.selection",
    "write_folder": "views.folder",
    "report": "views.report.page",
    "plot_bars": "views.plots",
    "plot_dendrogram": "views.plots",
    "plot_cluster": "views.plots",
    "plot_factors": "views.plots",
    "plot_mdl": "views.plots",
    "plot_membership": "views.plots",
    "summary": "views.summary",
    "from_dask": "distributed.from_dask",
}
__all__ = list(_HOMES)

if TYPE_CHECKING:
    from btclust.core.clustering import Clustering as Clustering
    from btclust.core.tensor import BoolTensor as BoolTensor
    from btclust.estimator import BooleanTensorClustering as BooleanTensorClustering
    from btclust.estimator import slices_of as slices_of
    from btclust.datasets.flights import flights as flights
    from btclust.io.models.archive import load as load
    from btclust.io.models.archive import save as save
    from btclust.datasets.planted import planted as planted
    from btclust.io.read import read as read
    from btclust.methods.selection.description_length import description_length as description_length
    from btclust.methods.cp.decompose import Decomposition as Decomposition
    from btclust.methods.cp.decompose import decompose as decompose
    from btclust.methods.mixture.result import Mixture as Mixture
    from btclust.methods.mixture.mixture import mixture as mixture
    from btclust.methods.saboteur.ptas import rank1_ptas as rank1_ptas
    from btclust.methods.saboteur.rank1 import rank1_approx as rank1_approx
    from btclust.methods.saboteur.saboteur import saboteur as saboteur
    from btclust.methods.selection.selection import Selection as Selection
    from btclust.methods.selection.selection import cluster as cluster
    from btclust.methods.selection.selection import select as select
    from btclust.views.folder import write_folder as write_folder
    from btclust.views.report.page import report as report
    from btclust.views.plots import plot_bars as plot_bars
    from btclust.views.plots import plot_dendrogram as plot_dendrogram
    from btclust.views.plots import plot_cluster as plot_cluster
    from btclust.views.plots import plot_factors as plot_factors
    from btclust.views.plots import plot_mdl as plot_mdl
    from btclust.views.plots import plot_membership as plot_membership
    from btclust.views.summary import summary as summary
    from btclust.distributed.from_dask import from_dask as from_dask


def __getattr__(name: str) -> Any:
    if name == "paper":
        return import_module("btclust.paper")
    if name not in _HOMES:
        raise AttributeError(f"module 'btclust' has no attribute {name!r}")
    return getattr(import_module(f"btclust.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)


def _from_dask(*arguments: Any, **options: Any) -> Any:
    return __getattr__("from_dask")(*arguments, **options)


_BUILDERS["dask"] = _from_dask
_register_stand_ins()
