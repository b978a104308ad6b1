"""Totals by day, kept by a job, so that no page has to read the calls and no call has to write a total."""
