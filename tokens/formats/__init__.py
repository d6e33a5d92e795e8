"""Token formats. A new vendor is one module here and one entry in FORMATS."""

from tokens.formats.base import Format
from tokens.formats.livekit import LiveKit
from tokens.formats.metered import Metered
from tokens.formats.videocall import Videocall
from tokens.formats.videosdk import VideoSdk
from tokens.formats.videosdk_v0 import VideoSdkV0

__all__ = ["FORMATS", "Format", "LiveKit", "Metered", "VideoSdk", "VideoSdkV0", "Videocall"]

FORMATS: dict[str, Format] = {
    each.name: each for each in (VideoSdk(), VideoSdkV0(), Metered(), LiveKit(), Videocall())
}
