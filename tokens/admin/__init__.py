from tokens.admin import providers, revocations

__all__ = ["providers", "revocations"]
