"use strict";

const POLL_MS = 2000;
const watched = document.querySelector("[data-poll]");

// Returns false once the page is on its way elsewhere.
async function refresh({ always = false } = {}) {
  const shown = document.getElementById("live");
  const query = new URLSearchParams(location.search);
  if (!always) query.set("version", shown.dataset.version);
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
  if (focused === "find" && !always) return true;
  document.getElementById("live").replaceWith(fresh);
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

// The roster's forms are sent from here, because loading a page would end the call.
async function send(form, button) {
  if (form.method === "get") {
    history.replaceState(null, "", `?${new URLSearchParams(new FormData(form))}`);
    return "";
  }
  const options = { method: "POST", body: new FormData(form, button), headers: { "X-Requested-With": "fetch" } };
  const reply = await fetch(form.action, options);
  if (reply.status === 204) return "";
  const isExplained = reply.headers.get("Content-Type")?.startsWith("text/plain");
  return isExplained ? reply.text() : "That did not work. Reload the page and try again.";
}

document.addEventListener("submit", async (event) => {
  if (!event.target.closest("#live")) return;
  event.preventDefault();
  const refusal = document.getElementById("refusal");
  refusal.textContent = await send(event.target, event.submitter).catch(() => "The server cannot be reached. Try again.");
  refusal.hidden = !refusal.textContent;
  refresh({ always: true }).catch(() => {});
});

document.querySelector("[data-copy]")?.addEventListener("click", async ({ target: button }) => {
  const field = document.getElementById(button.dataset.copy);
  field.select();
  // Browsers offer the clipboard only over HTTPS and on localhost.
  const copied = await navigator.clipboard?.writeText(field.value).then(() => true, () => false);
  button.textContent = copied || document.execCommand("copy") ? "Copied" : "Press Ctrl+C";
  setTimeout(() => (button.textContent = "Copy"), 2000);
});
