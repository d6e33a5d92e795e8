from hypothesis import strategies as st

_scalars = (
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats(allow_nan=False, allow_infinity=False)
    | st.text(max_size=12)
    | st.sampled_from(["ask", "camera", "send", "**", "a/*", "host"])
)
_names = st.text(max_size=4) | st.sampled_from(
    ["mode", "ttl", "canPublish", "canPublishSources", "iceServers", "urls", "agentName", "room"]
)
any_json = st.recursive(
    _scalars,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(_names, inner, max_size=3),
    max_leaves=6,
)
