// The progress and the errors of work on a file.

import { h, setText } from "../common/dom.js";
import { explain } from "../common/server.js";
import { restarter } from "../common/timing.js";

/** `start(text, work)` stops any earlier work, and calls `work(signal, advance)`; `advance` takes 0 to 1. */
export function jobRunner(signal) {
  const restart = restarter(signal);
  const label = h("span");
  const bar = h("progress", { "aria-label": "Progress" });
  const busy = h(".busy", { hidden: true }, label, bar);
  const problem = h("p.problem", { role: "alert" });
  const start = (text, work) =>
    restart(async (stop) => {
      setText(label, text);
      setText(problem, "");
      bar.removeAttribute("value");
      busy.hidden = false;
      try {
        await work(stop, (share) => (bar.value = share));
      } catch (error) {
        if (!stop.aborted) setText(problem, explain(error));
      }
      if (!stop.aborted) busy.hidden = true;
    });
  return { element: h(".job", h("div", { role: "status" }, busy), problem), start };
}
