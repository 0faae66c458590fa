// The state and the errors of work on a file.

import { h, setText } from "../common/dom.js";
import { explain } from "../common/server.js";

/**
 * `start(text, work)` calls `work(signal)`. The server cannot be called off, and takes few files at once, so
 * work waits for that before it, and only the latest that waits is done.
 */
export function jobRunner(signal) {
  const label = h("span");
  const busy = h(".busy", { hidden: true }, label, h("progress", { "aria-label": "Progress" }));
  const problem = h("p.problem", { role: "alert" });
  let next;
  async function start(text, work) {
    next = work;
    setText(label, text);
    if (!busy.hidden) return;
    busy.hidden = false;
    while (next && !signal.aborted) {
      [work, next] = [next, null];
      setText(problem, "");
      await work(signal).catch((error) => signal.aborted || setText(problem, explain(error)));
    }
    busy.hidden = true;
  }
  return { element: h(".job", h("div", { role: "status" }, busy), problem), start };
}
