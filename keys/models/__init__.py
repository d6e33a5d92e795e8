from keys.models.api_key import AllowedRole, ApiKey
from keys.models.audit import AuditEvent
from keys.models.identity_provider import IdentityProvider
from keys.models.project import Membership, Project, ProjectSetting
from keys.models.role import Role
from keys.models.usage import KeyAddress, Refusal, UsageHour

__all__ = [
    "AllowedRole",
    "ApiKey",
    "AuditEvent",
    "IdentityProvider",
    "KeyAddress",
    "Membership",
    "Project",
    "ProjectSetting",
    "Refusal",
    "Role",
    "UsageHour",
]
