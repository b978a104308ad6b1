"""Eval cases to and from files."""

from apps.evals.casefiles.reading import read_cases

__all__ = ["read_cases"]
