"""Sluicegate beside LiteLLM's proxy, on loopback. Run it with `make bench`."""
