from keys.admin import api_keys, audit_log, projects, roles

__all__ = ["api_keys", "audit_log", "projects", "roles"]
