"""Where this user's cached files go."""

import os
import sys
from pathlib import Path


def user_cache() -> Path:
    """Give the folder in which programs keep what they can make again."""
    usual = {"darwin": "~/Library/Caches", "win32": "~/AppData/Local"}.get(sys.platform, "~/.cache")
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser(usual))
