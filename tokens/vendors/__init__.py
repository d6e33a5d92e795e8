"""The registry. A new vendor is one module or folder here, and one entry in FORMATS."""

from tokens.formats.base import Format
from tokens.vendors.agora import Agora
from tokens.vendors.centrifugo.format import Centrifugo
from tokens.vendors.jitsi import Jitsi
from tokens.vendors.livekit.format import LiveKit
from tokens.vendors.metered import Metered
from tokens.vendors.twilio.format import Twilio
from tokens.vendors.videocall import Videocall
from tokens.vendors.videosdk import VideoSdk
from tokens.vendors.videosdk_v0 import VideoSdkV0

FORMATS: dict[str, Format] = {
    each.name: each
    for each in (
        VideoSdk(),
        VideoSdkV0(),
        Metered(),
        LiveKit(),
        Videocall(),
        Jitsi(),
        Centrifugo(),
        Twilio(),
        Agora(),
    )
}
# For a project that has no default provider.
DEFAULT_FORMAT = FORMATS[VideoSdk.name]
# What a publishable key stands for when a client shows it in place of a token.
BARE_KEY_FORMAT = FORMATS[Metered.name]


def with_live_control() -> list[Format]:
    return [format for format in FORMATS.values() if format.live_control]
