// Runs a vendor's own library: `node judge.js TASK`, with a JSON list of arguments on stdin.
import { readFileSync } from "node:fs";

const tasks = {
  async videosdkVerify(token, secret) {
    return (await import("@videosdk.live/server-sdk")).verifyToken(token, secret);
  },
  async jsonwebtokenVerify(token, secret) {
    const jwt = (await import("jsonwebtoken")).default;
    return jwt.verify(token, secret, { algorithms: ["HS256"], complete: true });
  },
  async jsonwebtokenSign(claims, secret, options) {
    return (await import("jsonwebtoken")).default.sign(claims, secret, options);
  },
  // Connects with each token in turn, until the last has been welcomed or one is refused.
  async meteredConnect(url, tokens) {
    const { SignallingClient } = await import("@metered-ca/realtime");
    const { WebSocket } = await import("ws");
    const events = [];
    const client = new SignallingClient({
      url,
      tokenProvider: async () => tokens.shift(),
      webSocketFactory: (address) => new WebSocket(address),
    });
    await new Promise((done) => {
      client.on("disconnected", ({ code, willReconnect }) => events.push(code) && !willReconnect && done());
      client.on("connected", (welcome) => events.push(welcome.iceServers[0].urls) && !tokens.length && done());
      client.connect().catch((error) => done(events.splice(0, events.length, error.closeCode)));
    });
    const seen = [...events];
    await client.close();
    return seen;
  },
  // A key pair for each algorithm, and each [algorithm, claims, header] signed with it.
  async joseSign(wanted) {
    const { CompactSign, exportJWK, generateKeyPair } = await import("jose");
    const pairs = {};
    const tokens = [];
    for (const [alg, claims, header] of wanted) {
      const { privateKey } = (pairs[alg] ??= await generateKeyPair(alg));
      const jws = new CompactSign(new TextEncoder().encode(JSON.stringify(claims)));
      tokens.push(await jws.setProtectedHeader({ alg, kid: alg, typ: "JWT", ...header }).sign(privateKey));
    }
    const asJwk = async ([alg, { publicKey }]) => ({ ...(await exportJWK(publicKey)), kid: alg, alg });
    return { tokens, keys: await Promise.all(Object.entries(pairs).map(asJwk)) };
  },
  async agoraRead(token, certificate) {
    const { AccessToken2 } = (await import("agora-token/src/AccessToken2.js")).default;
    const read = new AccessToken2();
    const isRight = read.from_string(token) && read.verifySignature(certificate);
    const [{ __channel_name, __uid, __privileges }] = read.services;
    const [appId, channel, user] = [read.appId, __channel_name, __uid].map(String);
    return { isRight, appId, channel, user, lifetime: read.expire, privileges: __privileges };
  },
  async agoraBuild(...values) {
    return (await import("agora-token")).default.RtcTokenBuilder.buildTokenWithUserAccount(...values);
  },
  async livekitTokenSource(url, headers, options) {
    return (await import("livekit-client")).TokenSource.endpoint(url, { headers }).fetch(options);
  },
};

const result = await tasks[process.argv[2]](...JSON.parse(readFileSync(0, "utf8")));
console.log(JSON.stringify(result));
