"""Plots of fitted networks, modules, effects, scans and replications.

Each draws into `ax`, or into a new figure, and returns the Axes. Blue stands for the reference and
orange for the group. So a link that the group has lost is blue, and one that it has gained is
orange. A weaker or stronger link has a paler shade of those, and a reversed one is dashed purple.
"""

from ._axes import axes
from ._condition_networks import condition_networks
from ._effect import effect
from ._effects import effects
from ._evidence import edge, sources
from ._matrices import correlations, heatmap, module
from ._modules import modules
from ._network import network
from ._path import path, stability
from ._sample_size import sample_size
from ._significance import genes, intervals, null
from ._tables import replication, scan

__all__ = [
    "axes",
    "condition_networks",
    "correlations",
    "edge",
    "effect",
    "effects",
    "genes",
    "heatmap",
    "intervals",
    "module",
    "modules",
    "network",
    "null",
    "path",
    "replication",
    "sample_size",
    "scan",
    "sources",
    "stability",
]
