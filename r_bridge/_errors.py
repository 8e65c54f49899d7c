"""What can go wrong between Python and R."""


class BridgeError(RuntimeError):
    """The base of the bridge's errors."""


class Rpy2NotFoundError(BridgeError):
    """The Python package rpy2 is not installed."""


class RNotFoundError(BridgeError):
    """R is not installed, or not where `R_HOME` says."""


class Rpy2VersionError(BridgeError):
    """The installed rpy2 is too new for the installed R."""


class DiffGraphNotFoundError(BridgeError):
    """The R package DiffGraph is not installed."""


class RError(BridgeError):
    """R raised an error. The message is R's."""
