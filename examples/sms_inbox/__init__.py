from .inbox import Inbox

__all__ = ["Inbox"]
