// Which rows of a series are drawn, with the controls that zoom, pan and pause.

import { button, h, setText } from "../common/dom.js";
import { rowAt } from "../signals/series.js";

const LIVE_ROWS = 500;
const FEWEST_ROWS = 8;
const ZOOM = 2.5;

/** `places()` gives the series' `x`. A `live` stretch follows the newest rows, until it is paused or zoomed. */
export function stretchOf(places, live, onchange) {
  let chosen = null;

  /** The first row, and the one after the last. */
  function rows() {
    const total = places().length;
    const length = Math.min(total, chosen?.length ?? (live ? LIVE_ROWS : total));
    const start = Math.max(0, Math.min(chosen?.start ?? total, total - length));
    return [start, start + length];
  }

  function choose(start, length) {
    chosen = length ? { start: Math.round(start), length: Math.max(Math.round(length), FEWEST_ROWS) } : null;
    onchange();
  }

  const around = (factor) => () => {
    const [start, end] = rows();
    choose((start + end - factor * (end - start)) / 2, factor * (end - start));
  };
  const oninput = () => choose(Number(position.value), rows()[1] - rows()[0]);
  const position = h("input", { type: "range", "aria-label": "Position", oninput });
  const toggle = button("", () => (live && !chosen ? around(1)() : choose()));
  const zoom = (text, label, factor) =>
    h("button", { type: "button", "aria-label": label, onclick: around(factor) }, text);

  return {
    element: h(".stretch", toggle, zoom("−", "Zoom out", ZOOM), zoom("+", "Zoom in", 1 / ZOOM), position),
    rows,
    isPaused: () => chosen !== null,
    zoomTo(range) {
      if (!range) return choose(0, places().length);
      const [start, end] = range.map((value) => rowAt(places(), value));
      choose(start, Math.max(end - start, 1));
    },
    showControls() {
      const [start, end] = rows();
      const most = places().length - (end - start);
      Object.assign(position, { max: most, value: start, disabled: most === 0 });
      setText(toggle, !live ? "Show all" : chosen ? "Resume" : "Pause");
    },
  };
}
