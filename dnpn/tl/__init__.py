"""Tools, which compute on an AnnData object."""

from ._enrichment import enrichment
from ._network import differential_network
from ._scan import scan
from ._significance import significance

__all__ = ["differential_network", "enrichment", "scan", "significance"]
