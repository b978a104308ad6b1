"""Settings for running behind HTTPS."""
