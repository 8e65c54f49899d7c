"""Plots of fitted networks, modules, scans and replications.

Each draws into `ax`, or into a new figure, and returns the Axes. Blue stands for the reference and
orange for the group. So a link that the group has lost is blue, and one that it has gained is
orange. A weaker or stronger link has a paler shade of those, and a reversed one is dashed purple.
"""

from ._condition_networks import condition_networks
from ._edge import edge
from ._genes import correlations, genes
from ._heatmap import heatmap
from ._module import module
from ._modules import modules
from ._network import network
from ._path import path
from ._replication import replication
from ._scan import scan
from ._significance import intervals, null
from ._sources import sources
from ._stability import stability

__all__ = [
    "condition_networks",
    "correlations",
    "edge",
    "genes",
    "heatmap",
    "intervals",
    "module",
    "modules",
    "network",
    "null",
    "path",
    "replication",
    "scan",
    "sources",
    "stability",
]
