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
  async livekitTokenSource(url, headers, options) {
    return (await import("livekit-client")).TokenSource.endpoint(url, { headers }).fetch(options);
  },
};

const result = await tasks[process.argv[2]](...JSON.parse(readFileSync(0, "utf8")));
console.log(JSON.stringify(result));
