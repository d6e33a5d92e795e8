"""Twilio Video: its token, and removing people through its REST API."""
