"""The fast path, which `serve` runs through project/asgi.py. Nothing else depends on it."""
