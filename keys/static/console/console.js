"use strict";

document.addEventListener("click", async (event) => {
  const button = event.target.closest("[data-copy]");
  if (!button) return;
  const source = button.previousElementSibling;
  try {
    await navigator.clipboard.writeText(source.textContent);
    button.textContent = "Copied";
  } catch {
    // Browsers offer the clipboard only over HTTPS and on localhost.
    getSelection().selectAllChildren(source);
    button.textContent = "Press Ctrl+C";
  }
  setTimeout(() => (button.textContent = "Copy"), 2000);
});

// Warns, while staff type, about settings that are wide for a publishable key.
function watchWideSetting([name, value, why]) {
  const inputs = [...document.getElementsByName(name)];
  if (!inputs.length) return;
  const note = Object.assign(document.createElement("p"), { className: "note", textContent: why });
  note.setAttribute("role", "status");
  const row = inputs[0].closest(".form-row");
  const valuesOf = (input) =>
    input.type === "checkbox" && !input.checked ? [] : input.value.split("\n").map((line) => line.trim());
  const update = () => (note.hidden = !inputs.flatMap(valuesOf).includes(value));
  row.append(note);
  row.addEventListener("input", update);
  update();
}

const wideSettings = document.getElementById("wide-settings");
if (wideSettings) JSON.parse(wideSettings.textContent).forEach(watchWideSetting);

// A key allows either every role or the ticked ones, so ticking one kind clears the other.
document.addEventListener("change", ({ target }) => {
  const other = { all_roles: "roles", roles: "all_roles" }[target.name];
  if (other && target.checked) document.getElementsByName(other).forEach((box) => (box.checked = false));
});

// A search goes into the URL, where proxies and the browser's history would keep a secret.
document.addEventListener("input", ({ target }) => {
  if (target.form?.method !== "get" || target.type !== "text") return;
  const isSecret = /sk_live_\w{12}|eyJ[\w-]+\.[\w-]+/.test(target.value);
  target.setCustomValidity(isSecret ? "This is a key or a token. Paste it under “Look up a token or key”." : "");
});

// The admin labels its search box with a picture only.
document.getElementById("searchbar")?.setAttribute("aria-label", "Search");

// On a phone each row is a card, and each cell repeats its column's heading.
function labelCells(table) {
  const headings = [...table.tHead.rows[0].cells].map((cell) => cell.textContent.trim());
  for (const row of table.tBodies[0]?.rows ?? []) {
    [...row.cells].forEach((cell, column) => (cell.dataset.label = headings[column]));
  }
}
document.querySelectorAll("#result_list, .stacks").forEach(labelCells);

// A part of the page that waits for a vendor's server is loaded again until that has answered.
async function followPending() {
  const shown = document.querySelector("[data-pending]");
  if (!shown) return;
  await new Promise((resolve) => setTimeout(resolve, 1000));
  const html = await fetch(location.href).then((reply) => reply.text(), () => "");
  const fresh = new DOMParser().parseFromString(html, "text/html").getElementById(shown.id);
  if (fresh && fresh.textContent !== shown.textContent) {
    shown.replaceChildren(...fresh.childNodes);
    shown.toggleAttribute("data-pending", fresh.hasAttribute("data-pending"));
    shown.querySelectorAll(".stacks").forEach(labelCells);
  }
  followPending();
}
followPending();
