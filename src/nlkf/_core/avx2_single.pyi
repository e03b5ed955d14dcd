from ._engine import *  # noqa: F403
