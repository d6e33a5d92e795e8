from tokens.models.live_action import LiveAction
from tokens.models.patrol import Patrol
from tokens.models.provider import Provider
from tokens.models.revocation import Revocation

__all__ = ["LiveAction", "Patrol", "Provider", "Revocation"]
