// Takes a file, dropped or chosen, to the view for its kind.

import { button, fill, h, heading } from "../common/dom.js";
import { showPhoto } from "./photo.js";
import { showTable } from "./table.js";

let chosen;

function open(file) {
  if (!file) return;
  chosen = file;
  if (location.hash === "#/file") dispatchEvent(new Event("hashchange"));
  else location.hash = "#/file";
}

export function fileButton(text, kind) {
  const input = h("input", { type: "file", hidden: true, onchange: () => open(input.files[0]) });
  return [button(text, () => input.click(), kind), input];
}

export function acceptDrops() {
  const cover = document.querySelector("#drop");
  const carriesFiles = (event) => event.dataTransfer?.types.includes("Files");
  addEventListener("dragover", (event) => {
    if (!carriesFiles(event)) return;
    event.preventDefault();
    cover.hidden = false;
  });
  addEventListener("dragleave", () => (cover.hidden = true));
  addEventListener("drop", (event) => {
    if (!carriesFiles(event)) return;
    event.preventDefault();
    cover.hidden = true;
    open(event.dataTransfer.files[0]);
  });
}

export function showFile(main, signal) {
  document.title = `${chosen?.name ?? "Your file"} · quatstream`;
  if (chosen) {
    const show = chosen.type.startsWith("image/") ? showPhoto : showTable;
    return show(main, signal, chosen, fileButton("Another file"));
  }
  const zone = h(
    "section.dropzone",
    h(".art", { style: "mask-image: url(web/art/file.svg)" }),
    h("h2", "Drop a table or a photograph here"),
    h("p.muted", "Every signal in a CSV, a logger's file, a workbook or an archive is found and cleaned."),
    fileButton("Choose a file", "primary"),
  );
  fill(main, heading("Clean your own file", "It goes to this server only, and is not kept there."), zone);
}
