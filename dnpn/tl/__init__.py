"""Tools, which compute on an AnnData object."""

from ._effects import effects
from ._enrichment import enrichment
from ._explain import explain
from ._modules import modules
from ._network import condition_networks, differential_network
from ._replicate import replicate
from ._sample_size import sample_size
from ._scan import scan
from ._significance import significance

__all__ = [
    "condition_networks",
    "differential_network",
    "effects",
    "enrichment",
    "explain",
    "modules",
    "replicate",
    "sample_size",
    "scan",
    "significance",
]
