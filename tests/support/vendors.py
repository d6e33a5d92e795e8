"""Providers for the formats that need one, with every switch on."""

from tests.support.api import ALL_FORMATS, VENDOR_SECRET, set_provider

AGORA_APP, AGORA_CERTIFICATE = "a" * 32, "c" * 32
TWILIO_KEY, TWILIO_ACCOUNT = "SK" + "1" * 32, "AC" + "2" * 32
# The key id, the secret, the settings, and the switches.
PROVIDERS = {
    "jitsi": ("app", VENDOR_SECRET, ["domain=meet.test"], ["token_affiliation", "feature_filters"]),
    "centrifugo": ("", VENDOR_SECRET, [], ["no_client_publish", "no_client_presence"]),
    "twilio": (TWILIO_KEY, VENDOR_SECRET, [f"account_sid={TWILIO_ACCOUNT}"], []),
    "agora": (AGORA_APP, AGORA_CERTIFICATE, [], ["co_host_auth"]),
}
EVERY_FORMAT = (*ALL_FORMATS, *PROVIDERS)


def set_up(format, *options, switches=True, project="demo"):
    key_id, secret, settings, own_switches = PROVIDERS[format]
    values = [*settings, *(f"{name}={switches}" for name in own_switches)]
    given = [f"--setting={each}" for each in values]
    if format == "twilio":
        # So that no test can ever call the hosted service.
        given.append("--api-url=http://127.0.0.1:9")
    return set_provider(format, *given, *options, key_id=key_id, secret=secret, project=project)
