"""Answers from a tenant's documents. The `rag` app holds the checks that it names."""
