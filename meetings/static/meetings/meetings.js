"use strict";

const POLL_MS = 2000;
const watched = document.querySelector("[data-poll]");

// Returns false once the page is on its way elsewhere.
async function refresh() {
  const reply = await fetch(watched.dataset.poll, { signal: AbortSignal.timeout(10000) });
  if (!reply.ok) return true;
  const shown = document.getElementById("live");
  const fresh = new DOMParser().parseFromString(await reply.text(), "text/html").getElementById("live");
  if (fresh?.dataset.screen !== shown.dataset.screen) {
    const joinAgain = document.getElementById("again");
    if (joinAgain && fresh) joinAgain.submit();
    else location.replace(watched.dataset.next);
    return false;
  }
  if (fresh.dataset.version !== shown.dataset.version) {
    const focused = document.activeElement.id;
    shown.replaceWith(fresh);
    document.getElementById(focused)?.focus();
  }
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
