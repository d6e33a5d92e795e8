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
