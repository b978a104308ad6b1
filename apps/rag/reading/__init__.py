"""From a file to pieces that an embedding model can take: `confined.read`, then `chunking.chunk`. Both block.

Nothing is imported here, as the process that reads a file runs without Django.
"""
