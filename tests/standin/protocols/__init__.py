"""One module per wire format. Each is found by being here; see `tests.standin.protocol`."""
