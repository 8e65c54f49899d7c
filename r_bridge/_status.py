"""A report of what the bridge needs and what it finds."""

from ._diffgraph import diffgraph_version
from ._errors import BridgeError
from ._startup import r_version, rpy2_version


def status() -> dict[str, str | None]:
    """What is installed. This starts R if it can, and raises none of the bridge's errors.

    Returns
    -------
    The versions of `"rpy2"`, `"R"` and `"DiffGraph"`, each None where it or one before it is
    missing; and `"problem"`, the first obstacle and its remedy, or None if all is ready.
    """
    finders = {"rpy2": rpy2_version, "R": r_version, "DiffGraph": diffgraph_version}
    found: dict[str, str | None] = dict.fromkeys([*finders, "problem"])
    try:
        for name, find in finders.items():
            found[name] = find()
    except BridgeError as error:
        found["problem"] = str(error)
    return found
