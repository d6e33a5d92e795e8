"""HS256 through PyJWT, the only algorithm that Roomkey signs or accepts."""

import warnings
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import jwt
import msgspec
from jwt.algorithms import HMACAlgorithm
from jwt.utils import base64url_decode, base64url_encode
from jwt.warnings import InsecureKeyLengthWarning

Claims = dict[str, Any]

ALGORITHM = "HS256"
MIN_SECRET_BYTES = 32

# A short vendor secret is reported once, when it is stored, and not with every token.
warnings.filterwarnings("ignore", category=InsecureKeyLengthWarning)


@dataclass(frozen=True, slots=True)
class Signer:
    id: str
    secret: str = field(repr=False)


_HMAC = HMACAlgorithm(HMACAlgorithm.SHA256)
_vetted = lru_cache(maxsize=2048)(_HMAC.prepare_key)


class _Hs256(HMACAlgorithm):
    """PyJWT vets a secret on every call, which costs more than the signature. Once will do."""

    def prepare_key(self, key: str | bytes) -> bytes:
        return _vetted(key)


_JWS = jwt.PyJWS(algorithms=[])
_JWS.register_algorithm(ALGORITHM, _Hs256(HMACAlgorithm.SHA256))


def sign(claims: Claims, secret: str, header: dict[str, str] | None = None) -> str:
    return _JWS.encode(msgspec.json.encode(claims), secret, ALGORITHM, header, sort_headers=False)


def is_signed_by(token: str, secret: str) -> bool:
    """Checks HS256 whatever the header says.

    Not PyJWS.decode, which parses the token a second time and takes longer than all the rest.
    """
    signed, _, signature = token.encode(errors="replace").rpartition(b".")
    try:
        mac = base64url_decode(signature)
    except ValueError:
        return False
    return base64url_encode(mac) == signature and _HMAC.verify(signed, _vetted(secret), mac)


def check_secret(secret: str) -> None:
    try:
        _HMAC.prepare_key(secret)
    except jwt.InvalidKeyError as error:
        raise ValueError(f"This cannot be an HS256 secret. {error}") from None
