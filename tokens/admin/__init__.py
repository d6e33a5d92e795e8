from tokens.admin import live_actions, providers, revocations

__all__ = ["live_actions", "providers", "revocations"]
