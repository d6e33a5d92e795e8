"""LiveKit's own JavaScript client, in Chromium."""

from tests.support.processes import npm_file

CLIENT = "livekit-client/dist/livekit-client.umd.js"
_CONNECT = """async ([url, token]) => {
    window.room = new LivekitClient.Room();
    window.events = [];
    for (const name of ["signalReconnecting", "reconnecting", "reconnected", "disconnected"])
        room.on(name, () => events.push(name));
    try {
        await room.connect(url, token);
        return null;
    } catch (error) {
        const reason = LivekitClient.ConnectionErrorReason[error.reason];
        return {reason, status: error.status, message: error.message};
    }
}"""


class LiveKitPage:
    def __init__(self, tab, server):
        self.tab = tab
        # Any page of another origin than LiveKit's.
        tab.goto(f"{server.url}/health")
        tab.add_script_tag(path=npm_file(CLIENT))

    def connect(self, port, token):
        """None, or the failure."""
        return self.tab.evaluate(_CONNECT, [f"ws://127.0.0.1:{port}", token])

    def until(self, condition):
        self.tab.wait_for_function(f"() => {condition}", timeout=25_000)
