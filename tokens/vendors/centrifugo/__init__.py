"""Centrifugo: its connection token, and dropping people through its HTTP API."""
