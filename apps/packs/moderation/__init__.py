"""The classifier that moderation can use."""
