from tokens.models.live_action import LiveAction
from tokens.models.logged_token import LoggedToken, TokenLogGap
from tokens.models.patrol import Patrol
from tokens.models.provider import Provider
from tokens.models.revocation import Revocation

__all__ = ["LiveAction", "LoggedToken", "Patrol", "Provider", "Revocation", "TokenLogGap"]
