"use strict";

const POLL_MS = 2000;
const watched = document.querySelector("[data-poll]");

// Returns false once the page is on its way elsewhere.
async function refresh() {
  const shown = document.getElementById("live");
  const query = new URLSearchParams(location.search);
  query.set("version", shown.dataset.version);
  const reply = await fetch(`${watched.dataset.poll}?${query}`, { signal: AbortSignal.timeout(10000) });
  // 204 means that nothing has changed. 403 is a block, which the whole page explains.
  if (reply.status !== 200 && reply.status !== 403) return true;
  const fresh = new DOMParser().parseFromString(await reply.text(), "text/html").getElementById("live");
  if (fresh?.dataset.screen !== shown.dataset.screen) {
    const joinAgain = document.getElementById("again");
    if (joinAgain && fresh) joinAgain.submit();
    else location.replace(watched.dataset.next);
    return false;
  }
  const focused = document.activeElement.id;
  // Not while someone types a search.
  if (focused === "find") return true;
  shown.replaceWith(fresh);
  document.getElementById(focused)?.focus();
  return true;
}

async function poll() {
  // A failed request is no reason to stop waiting.
  if (await refresh().catch(() => true)) setTimeout(poll, POLL_MS);
}

if (watched) setTimeout(poll, POLL_MS);
for (const field of document.querySelectorAll("[readonly]")) {
  field.addEventListener("focus", () => field.select());
}
