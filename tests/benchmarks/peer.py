"""What teams run today: FastAPI and livekit-api, with no authentication and no database."""

from fastapi import FastAPI
from livekit import api
from pydantic import BaseModel

KEY, SECRET, URL = "vendor-key", "a-vendor-secret-of-more-than-32-bytes", "ws://127.0.0.1:7880"
app = FastAPI()


class Join(BaseModel):
    room: str
    identity: str
    name: str | None = None


@app.post("/token")
async def token(join: Join):
    grants = api.VideoGrants(
        room_join=True, room=join.room, can_publish=True, can_subscribe=True, can_publish_data=True
    )
    access = api.AccessToken(KEY, SECRET).with_identity(join.identity).with_grants(grants)
    signed = access.with_name(join.name or join.identity).to_jwt()
    return {"token": signed, "url": URL, "identity": join.identity, "room": join.room}
