from keys.admin import api_keys, audit_log, identity_providers, projects, roles

__all__ = ["api_keys", "audit_log", "identity_providers", "projects", "roles"]
