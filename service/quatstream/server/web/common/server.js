// The page's one client, with the key and the state of the connection.

import { Client, QuatstreamError } from "../quatstream.js";
import { stored } from "./storage.js";
import { sleep } from "./timing.js";
import { sentence } from "./words.js";

export const BASE_URL = new URL("../..", import.meta.url).href.replace(/\/$/, "");

const CHECK_EVERY_MS = 1500;
const CHECK_TIMEOUT_MS = 8000;

export let client;
let key = "";

export const hasKey = () => key !== "";

const rememberedKey = stored("sessionStorage", "key", "");

/** A tenant that names an id outside its prefix needs another id, not another key. */
const isLocked = (error) => ["unauthorized", "forbidden"].includes(error.code) && !error.extra?.prefix;

async function useKey(apiKey) {
  const candidate = new Client(BASE_URL, { apiKey });
  await candidate.algorithms();
  client = candidate;
  key = apiKey;
  rememberedKey.set(apiKey);
}

function askForKey() {
  const dialog = document.querySelector("#key");
  const input = dialog.querySelector("[type=password]");
  const problem = dialog.querySelector(".problem");
  dialog.onclose = () => dialog.showModal();
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.onsubmit = async (event) => {
      event.preventDefault();
      try {
        await useKey(input.value);
        dialog.onclose = null;
        dialog.close();
        input.value = problem.textContent = "";
        resolve();
      } catch (error) {
        const wrong = error.code === "unauthorized";
        problem.textContent = wrong
          ? "That is not this server's key. Check it and try again."
          : explain(error);
        input.select();
      }
    };
  });
}

/** Resolves once `client` is ready. */
export async function connect() {
  for (;;) {
    try {
      return await useKey(rememberedKey.get());
    } catch (error) {
      if (isLocked(error)) return askForKey();
      await sleep(CHECK_EVERY_MS);
    }
  }
}

/** An error as a sentence for the user. If the server's key has changed, this also asks for the new one. */
export function explain(error) {
  if (isLocked(error) && !document.querySelector("#key").open) {
    askForKey().then(() => dispatchEvent(new Event("unlocked")));
  }
  if (error.code === "unreachable") return "The server cannot be reached. Try again once it is back.";
  return sentence(error.message);
}

function showCompiling(progress) {
  document.querySelector("#compiling").hidden = !progress;
  if (progress) Object.assign(document.querySelector("#compiled"), { max: progress.total, value: progress.done });
}

export async function showConnection() {
  const pill = document.querySelector("#connection");
  for (;;) {
    const signal = AbortSignal.timeout(CHECK_TIMEOUT_MS);
    const health = await fetch(`${BASE_URL}/healthz`, { signal, cache: "no-store" })
      .then((response) => (response.ok ? response.json().catch(() => ({})) : null))
      .catch(() => null);
    const up = health !== null;
    showCompiling(health?.compiling);
    pill.textContent = up ? "Connected" : "Offline";
    pill.className = up ? "pill good" : "pill bad";
    document.querySelector("#lost").hidden = up;
    await sleep(CHECK_EVERY_MS);
  }
}

/** A `fetch` with the key, for what the client cannot do: it may take minutes, or outlive the page. */
export async function request(path, options) {
  const headers = key ? { Authorization: `Bearer ${key}` } : {};
  const cutOff = (error) => {
    throw new QuatstreamError(error.message, "unreachable");
  };
  const response = await fetch(BASE_URL + path, { headers, ...options }).catch(cutOff);
  if (response.ok) return response.blob().catch(cutOff);
  const answer = await response.json().catch(() => null);
  const cause = answer?.detail ?? `a proxy or the server answered ${response.status} ${response.statusText}`;
  throw new QuatstreamError(cause, answer?.code ?? (response.status >= 429 ? "unavailable" : "bad_request"));
}
