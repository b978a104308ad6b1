"""A scripted provider on loopback, so that tests go through the real SDKs."""

from tests.standin.script import Answer, Drop, Failure, Raw, Received
from tests.standin.server import StandIn

__all__ = ["Answer", "Drop", "Failure", "Raw", "Received", "StandIn"]
