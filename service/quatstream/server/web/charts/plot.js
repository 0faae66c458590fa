// Plotly, loaded on first use and dressed like the page.

import { color, h } from "../common/dom.js";
import { painter, sleep } from "../common/timing.js";

const RETRY_MS = 2000;
const BEHAVIOUR = {
  displayModeBar: false,
  showTips: false,
  doubleClick: "autosize",
  showAxisRangeEntryBoxes: false,
};

let loading;

async function loadPlotly() {
  while (!window.Plotly) {
    const script = h("script", { src: new URL("../plotly.min.js", import.meta.url) });
    document.head.append(script);
    await new Promise((resolve) => (script.onload = script.onerror = resolve));
    script.remove();
    if (!window.Plotly) await sleep(RETRY_MS);
  }
}

/** Plotly reads HTML in its labels, so a user's text goes through this. */
export const plain = (text) => text.replace(/[&<>%$]/g, (letter) => `&#${letter.charCodeAt(0)};`);

export function axis(title, more) {
  return {
    title: { text: title, standoff: 6, font: { size: 12 } },
    gridcolor: color("grid"),
    zeroline: false,
    automargin: true,
    ticklabelstandoff: 4,
    separatethousands: true,
    fixedrange: true,
    ...more,
  };
}

/** The one that zooms and pans. */
export const xAxis = (title, more) =>
  axis(title, { fixedrange: false, showgrid: false, exponentformat: "none", ...more });

export function line(name, x, y, style, more) {
  const mode = x.length === 1 ? "markers" : "lines";
  return { type: "scatter", mode, name, x, y, line: style, hovertemplate: "%{y:.5~g}", ...more };
}

/**
 * `figure(width)` gives the traces and the layout. Call `redraw` when its data has changed. The chart keeps the
 * user's zoom, unless `onzoom` is there to take the range, or null for all of it.
 */
export function chart(description, figure, signal, onzoom) {
  let [revision, held] = [0, false];
  const onpointerdown = (event) => (held = event.button === 0);
  const element = h(".chart.loading", { role: "img", "aria-label": description, onpointerdown });
  const zoomed = (change) => {
    if (change["xaxis.autorange"]) onzoom(null);
    else if (Object.keys(change).some((name) => name.startsWith("xaxis.range")))
      onzoom(element.layout.xaxis.range);
  };
  const draw = () => {
    if (!window.Plotly || held) return; // Drawing would end a drag.
    const { clientWidth: width, clientHeight: height } = element;
    const [traces, layout] = figure(width);
    const theme = {
      width,
      height,
      margin: { l: 52, r: 8, t: 6, b: 40 },
      paper_bgcolor: "transparent",
      plot_bgcolor: "transparent",
      font: { family: getComputedStyle(element).fontFamily, size: 11, color: color("muted") },
      hovermode: "x unified",
      hoverlabel: { bgcolor: color("card"), bordercolor: color("border"), font: { color: color("text") } },
      showlegend: false,
      // A finger on a chart scrolls the page.
      dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom",
      uirevision: onzoom ? undefined : "kept",
      datarevision: revision++,
    };
    element.classList.remove("loading");
    window.Plotly.react(element, traces, { ...theme, ...layout }, BEHAVIOUR);
    if (onzoom && revision === 1) element.on("plotly_relayout", zoomed);
  };
  const redraw = painter(element, draw, signal);
  const release = () => {
    if (held) redraw();
    held = false;
  };
  for (const end of ["pointerup", "pointercancel"]) addEventListener(end, release, { signal });
  (loading ??= loadPlotly()).then(redraw);
  signal.addEventListener("abort", () => window.Plotly?.purge(element));
  return { element, redraw };
}

export function swatch(name, kind = "solid") {
  return h(`span.swatch.${kind}`, { style: `color: var(--${name})` });
}

/** `entries` holds [colour, text, kind of line]. */
export function legend(entries) {
  return h(
    "ul.legend",
    entries.map(([name, text, kind]) => h("li", swatch(name, kind), text)),
  );
}
