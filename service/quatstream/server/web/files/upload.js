// Has the server clean a file.

import { post } from "../common/server.js";
import { withControls } from "./options.js";

/** In base64, this fits the server's default max_body_bytes. */
export const MOST_BYTES = 6_000_000;

function tooLarge({ size }) {
  return new Error(
    `This file is too large for the page (${(size / 1e6).toFixed(1)} MB). ` +
      "In a terminal, `quatstream clean FILE` takes any size.",
  );
}

function toBase64(blob) {
  return new Promise((resolve, reject) => {
    const reader = new FileReader();
    reader.onload = () => resolve(reader.result.split(";base64,")[1] ?? "");
    reader.onerror = () =>
      reject(new Error("The file could not be opened. If it has changed, choose it again."));
    reader.readAsDataURL(blob);
  });
}

export function fromBase64(text) {
  const letters = atob(text);
  const bytes = new Uint8Array(letters.length);
  for (let at = 0; at < bytes.length; at++) bytes[at] = letters.charCodeAt(at);
  return bytes;
}

/** The server's answer, with the cleaned file as `blob`. Its messages name the page's controls. */
export async function clean(file, options, signal) {
  if (file.size > MOST_BYTES) throw tooLarge(file);
  const body = { ...options, name: file.name, content: await toBase64(file) };
  const { content, notes, ...answer } = await post("/v1/clean", body, signal).catch((error) => {
    if (error.message.includes("max_body_bytes")) throw tooLarge(file);
    error.message = withControls(error.message);
    throw error;
  });
  return { ...answer, notes: notes.map(withControls), blob: new Blob([fromBase64(content)]) };
}
