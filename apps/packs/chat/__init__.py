"""Chat, and the tutor."""
