"""Mixed load while processes, stores and providers fail, and then an audit. See docs/faults.md."""
