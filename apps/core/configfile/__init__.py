"""The config file. Each app registers its own section; this package reads the file and applies them."""

from apps.core.configfile.reader import read
from apps.core.configfile.sections import Changes, ConfigError, Secret, Spec, apply, register

__all__ = ["Changes", "ConfigError", "Secret", "Spec", "apply", "read", "register"]
