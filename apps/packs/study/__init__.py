"""Study aids."""
