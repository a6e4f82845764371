"""The extension points, for plugins that import them by module. `core/interfaces.py` documents each method."""

from headrace.core.interfaces import *  # noqa: F403
