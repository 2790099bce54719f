// Downloads are fetched here, so that a refusal or a broken transfer is told on the page and leaves no half file.

import { addressOf, refusal } from "./api.js";
import { byId, html, show } from "./dom.js";

const KEPT_MS = 60_000;
const state = byId("download-state");

async function save(link) {
  const response = await fetch(addressOf(link.getAttribute("href")));
  if (!response.ok) throw await refusal(response);
  const file = await response.blob().catch(() => Promise.reject(new Error("the transfer broke off")));
  const href = URL.createObjectURL(file), name = /filename="(.+)"/.exec(response.headers.get("Content-Disposition"))?.[1];
  html("a", { href, download: name ?? "" }).click();
  setTimeout(() => URL.revokeObjectURL(href), KEPT_MS);
}

function tell(tone, ...words) {
  state.className = tone;
  show(state, words);
}

document.addEventListener("click", async (event) => {
  const link = event.target.closest("a[download]");
  if (!link) return;
  event.preventDefault();
  tell("", "Downloading…");
  await save(link).then(
    () => tell(""),
    (error) => tell("bad", `The download failed: ${error.message} `, html("button", { type: "button", class: "small" }, "Close")));
});
state.addEventListener("click", (event) => event.target.matches("button") && tell(""));
