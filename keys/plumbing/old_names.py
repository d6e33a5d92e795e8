"""Where the names of earlier releases are now. `old_imports` keeps them working."""

# A package stands for everything in it.
MODULES = {
    **{
        f"keys.{name}": f"keys.plumbing.{name}"
        for name in (
            *("background", "database", "errors", "ice", "keyring", "network", "ratelimit"),
            *("rows", "secret_files", "text"),
        )
    },
    "keys.api": "keys.plumbing.views",
    "keys.wire": "keys.plumbing.strict_json",
    **{f"tokens.{n}": f"tokens.minting.{n}" for n in ("policy", "refresh", "request", "scope")},
    **{
        f"tokens.formats.{name}": f"tokens.vendors.{name}"
        for name in ("metered", "videocall", "videosdk", "videosdk_v0")
    },
    "tokens.formats.livekit": "tokens.vendors.livekit.format",
    "tokens.livekit": "tokens.vendors.livekit",
    "tokens.livekit.outbox": "tokens.revocation.outbox",
    "tokens.provider_urls": "keys.plumbing.outbound",
    "tokens.service_key": "meetings.service_key",
    "tokens.stamps": "tokens.vendors.livekit.stamps",
    "tokens.verification.peek": "tokens.verification.unverified",
    "tokens.views.livekit": "tokens.vendors.livekit.views",
    "tokens.voiding": "tokens.revocation.matching",
    "meetings.venue": "meetings.rooms",
    "project.lanes": "project.serving.lanes",
}

# By today's name of the old module: {old name: "module:name"}. Without a name, it is the same.
NAMES = {
    "keys.admin.access": {"ScopedAdmin": "keys.admin.scoped"},
    "keys.authentication": {"issuer_of": "keys.authentication:caller_of"},
    "keys.plumbing.views": dict.fromkeys(("AnyKeyView", "SecretKeyView"), "keys.views"),
    "keys.state": {"Issuer": "keys.state:Caller"},
    "tokens.access": {"MEETING_ROOM_PREFIX": "meetings.service_key"},
    "tokens.admin.inspector": {"decoded": "tokens.admin.findings"},
    "tokens.formats": {
        **dict.fromkeys(("FORMATS", "Format", "LiveKit", "Metered"), "tokens.vendors"),
        **dict.fromkeys(("VideoSdk", "VideoSdkV0", "Videocall"), "tokens.vendors"),
    },
    "tokens.minting": dict.fromkeys(
        (
            *("MintReply", "Minted", "mint", "choose_format", "issue"),
            *("check_expressible", "check_not_blocked", "turn_servers"),
        ),
        "tokens.minting.minter",
    ),
    "tokens.minting.policy": {"allowed_role": "tokens.minting.scope"},
    "tokens.minting.scope": {
        "is_closed_meeting": "tokens.minting.scope:is_closed",
        "reaches_meetings": "meetings.service_key:ROOM_OWNER.is_reached_by",
    },
    "tokens.revocation.outbox": {"logger": "tokens.revocation.deliveries"},
    "tokens.services.revocations": {"change_role": "tokens.services.role_changes"},
    "tokens.vendors.livekit.client": {"logger": "keys.plumbing.outbound"},
    "tokens.vendors.livekit.presence": {"is_barred": "tokens.vendors.livekit.corrections"},
    "tokens.vendors.livekit.stamps": {"CLAIM": "tokens.access:STAMP_CLAIM"},
    "tokens.verification.authenticity": {
        "Genuine": "tokens.verification.authenticity:VerifiedToken",
        "stamp_holder": "tokens.vendors.livekit.presence",
    },
    "tokens.verification.unverified": {"peek": "tokens.verification.unverified:read_unverified"},
    "tokens.verification.verdict": {"Question": "tokens.verification.verdict:AccessQuery"},
    "meetings.rooms": {"Venue": "meetings.rooms:MeetingRooms"},
    "meetings.service_key": {
        "issuer_by_id": "tokens.token_keys:caller_by_id",
        "service_issuer": "meetings.service_key:service_caller",
    },
    "project.application": {"KEEP_CONNECTION": "project.serving.application"},
    "project.asgi": {
        **dict.fromkeys(("BODY_SECONDS", "Message", "Receive"), "project.serving.bodies"),
        **dict.fromkeys(("QUICK_SECONDS", "Send"), "project.serving.server"),
    },
    "project.env": {"database": "project.database_settings"},
}

# Arguments and attributes that were renamed: {today's word: the old one}, and who had them.
# A function in NAMES needs no entry here.
WORDS = {"caller": "issuer", "rooms": "venue"}
TOOK_AN_OLD_ARGUMENT = {
    "keys.authentication": ("UnauthorizedError.__init__",),
    "keys.usage": ("count_use", "count_refusal"),
    "tokens.minting.policy": ("decide",),
    "tokens.services.revocations": ("reach_of",),
    "tokens.state": ("TokenSettings.signer",),
    "tokens.views.mint": ("MintingView.mint",),
    "meetings.services.admission": ("waiting", "decide", "admit_all"),
    "meetings.services.joining": ("join", "status", "leave"),
    "meetings.services.lifecycle": ("check_id", "locked", "create", "update", "end", "delete"),
}
HAD_AN_OLD_ATTRIBUTE = {
    "keys.authentication": ("UnauthorizedError.caller",),
    "keys.views": ("KeyView.caller",),
    "meetings.rooms": ("MeetingRooms.caller",),
    "meetings.views.base": ("SignedInView.rooms",),
}
