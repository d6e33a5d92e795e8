from tokens.admin import providers

__all__ = ["providers"]
