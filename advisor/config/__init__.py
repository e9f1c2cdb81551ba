"""Settings and their validation."""

from advisor.config.loader import load_config
from advisor.config.root import Config

__all__ = ["Config", "load_config"]
