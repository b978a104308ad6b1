"""One module per wire format. Each is imported on first use, as SDKs are slow to load."""
