"use strict";

// A call with LiveKit's client. What it offers follows the permissions that the server reports.
(() => {
  const part = (name) => document.getElementById(`call-${name}`);
  const say = (text) => (part("status").textContent = text);
  const { url, token, joinsAtOnce, guests } = document.getElementById("call").dataset;

  if (!window.LivekitClient) {
    say("LiveKit's client library did not load. Check your connection. The operator can have Roomkey serve it, with ROOMKEY_LIVEKIT_CLIENT.");
    return;
  }
  const { ConnectionErrorReason, ConnectionState, DisconnectReason, Room, RoomEvent, Track } = LivekitClient;

  const SOURCES = {
    microphone: { name: "microphone", enable: (on) => room.localParticipant.setMicrophoneEnabled(on) },
    camera: { name: "camera", enable: (on) => room.localParticipant.setCameraEnabled(on) },
    screen_share: { name: "screen", enable: (on) => room.localParticipant.setScreenShareEnabled(on, { audio: true }) },
  };
  const WHY_DISCONNECTED = {
    [DisconnectReason.CLIENT_INITIATED]: "You have left the call.",
    [DisconnectReason.DUPLICATE_IDENTITY]: "You have joined from another tab or device, so this one was disconnected.",
    [DisconnectReason.PARTICIPANT_REMOVED]: "You were removed from the call.",
    [DisconnectReason.ROOM_DELETED]: "The call was ended.",
    [DisconnectReason.ROOM_CLOSED]: "The call was ended.",
    [DisconnectReason.SERVER_SHUTDOWN]: "The call's server has shut down.",
  };
  const WHY_NO_DEVICE = {
    NotAllowedError: "Allow it in your browser's settings for this site.",
    NotFoundError: "None was found.",
    NotReadableError: "Another program is using it.",
  };

  const room = new Room({ adaptiveStream: true, dynacast: true });
  const toggles = [...document.querySelectorAll("#call [data-source]")];
  const tiles = new Map();
  let hasTried = false;
  let disconnectReason;

  const isOn = (person, source) => person.getTrackPublication(source)?.isMuted === false;
  const isInCall = () => ![ConnectionState.Disconnected, ConnectionState.Connecting].includes(room.state);

  function mayPublish(source) {
    const { canPublish, canPublishSources = [] } = room.localParticipant.permissions ?? {};
    return canPublish && (!canPublishSources.length || canPublishSources.includes(Track.sourceToProto(source)));
  }

  function newTile(key) {
    const element = document.createElement("li");
    const video = Object.assign(document.createElement("video"), { muted: true });
    const label = document.createElement("span");
    element.append(video, label);
    part("tiles").append(element);
    return tiles.set(key, { element, video, label }).get(key);
  }

  function drawTile(person, source) {
    const key = `${source} ${person.identity}`;
    const tile = tiles.get(key) ?? newTile(key);
    const track = isOn(person, source) ? person.getTrackPublication(source).track : undefined;
    if (tile.track !== track) {
      tile.track?.detach(tile.video);
      tile.track = track;
      track?.attach(tile.video);
    }
    const name = person.name || person.identity;
    const isScreen = source === "screen_share";
    const isGuest = guests && new RegExp(guests).test(person.identity);
    const remarks = [person.isLocal ? "you" : isGuest && "guest", isScreen ? "screen" : !isOn(person, "microphone") && "muted"].filter(Boolean);
    tile.label.textContent = remarks.length ? `${name} (${remarks.join(", ")})` : name;
    tile.video.hidden = !track;
    tile.element.dataset.initial = [...name][0] ?? "";
    tile.element.classList.toggle("screen", isScreen);
    tile.element.classList.toggle("mirrored", person.isLocal && !isScreen);
    tile.element.classList.toggle("speaking", person.isSpeaking && !isScreen);
    return key;
  }

  function draw() {
    const people = isInCall() ? [room.localParticipant, ...room.remoteParticipants.values()] : [];
    const shown = people.flatMap((person) =>
      ["camera", ...(isOn(person, "screen_share") ? ["screen_share"] : [])].map((source) => drawTile(person, source)),
    );
    for (const [key, tile] of tiles) {
      if (shown.includes(key)) continue;
      tile.track?.detach(tile.video);
      tile.element.remove();
      tiles.delete(key);
    }
    for (const button of toggles) {
      const { source } = button.dataset;
      // Phones cannot share their screen.
      const isPossible = source !== "screen_share" || navigator.mediaDevices?.getDisplayMedia;
      button.hidden = !(isInCall() && mayPublish(source) && isPossible);
      button.setAttribute("aria-pressed", isOn(room.localParticipant, source));
    }
    part("join").hidden = room.state !== ConnectionState.Disconnected;
    part("leave").hidden = !isInCall();
    part("sound").hidden = !isInCall() || room.canPlaybackAudio;
  }

  function sayWhatIsAllowed() {
    if (!isInCall()) return;
    const listens = room.localParticipant.permissions?.canSubscribe;
    if (Object.keys(SOURCES).some(mayPublish)) say(listens ? "" : "Your role does not let you see or hear the others.");
    else say(listens ? "Your role lets you watch and listen." : "Your role lets you neither send nor receive media.");
  }

  async function join() {
    // A page that joins by itself gets a fresh token when it is loaded.
    if (hasTried && joinsAtOnce !== undefined) return location.reload();
    hasTried = true;
    disconnectReason = undefined;
    say("Connecting…");
    try {
      await room.connect(url, token);
      sayWhatIsAllowed();
    } catch (error) {
      say(whyNotJoined(error));
    }
    draw();
  }

  function whyNotJoined(error) {
    if (error.reason === ConnectionErrorReason.NotAllowed) return "The call's server refused the token. It may be revoked or expired.";
    // Someone who is barred is often removed before their media has connected.
    return WHY_DISCONNECTED[disconnectReason] ?? `The call's server at ${url} cannot be reached.`;
  }

  async function toggle({ target }) {
    const { name, enable } = SOURCES[target.dataset.source];
    if (!navigator.mediaDevices) return say(`Browsers offer the ${name} only to pages that come over HTTPS.`);
    try {
      await enable(!isOn(room.localParticipant, target.dataset.source));
      sayWhatIsAllowed();
    } catch (error) {
      say(`Your ${name} did not start. ${WHY_NO_DEVICE[error.name] ?? error.message}`);
    }
    draw();
  }

  const redrawOn = [
    ...["ConnectionStateChanged", "ParticipantConnected", "ParticipantDisconnected", "ParticipantNameChanged"],
    ...["TrackPublished", "TrackUnpublished", "TrackSubscribed", "TrackUnsubscribed", "TrackMuted", "TrackUnmuted"],
    ...["LocalTrackPublished", "LocalTrackUnpublished", "ParticipantPermissionsChanged"],
    ...["ActiveSpeakersChanged", "AudioPlaybackStatusChanged"],
  ];
  for (const name of redrawOn) room.on(RoomEvent[name], () => queueMicrotask(draw));
  room
    .on(RoomEvent.TrackSubscribed, (track) => track.kind === Track.Kind.Audio && track.attach())
    .on(RoomEvent.TrackUnsubscribed, (track) => track.kind === Track.Kind.Audio && track.detach())
    .on(RoomEvent.ParticipantPermissionsChanged, sayWhatIsAllowed)
    .on(RoomEvent.Reconnecting, () => say("The connection was lost. Reconnecting…"))
    .on(RoomEvent.Reconnected, sayWhatIsAllowed)
    .on(RoomEvent.Disconnected, (reason) => {
      disconnectReason = reason;
      say(WHY_DISCONNECTED[reason] ?? "The connection was lost.");
    });

  for (const button of toggles) button.addEventListener("click", toggle);
  part("join").addEventListener("click", () => join().then(() => part("controls").querySelector("button:not([hidden])")?.focus()));
  part("leave").addEventListener("click", () => room.disconnect().then(draw).then(() => part("join").focus()));
  part("sound").addEventListener("click", () => room.startAudio());
  if (joinsAtOnce === undefined) draw();
  else join();
})();
