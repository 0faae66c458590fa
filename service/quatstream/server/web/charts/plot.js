// Plotly, loaded on first use and dressed like the page. It reads HTML in labels, so no user's text goes to it.

import { color, h } from "../common/dom.js";
import { painter, sleep } from "../common/timing.js";

const RETRY_MS = 2000;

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

export function line(name, x, y, style, more) {
  const mode = x.length === 1 ? "markers" : "lines";
  return { type: "scatter", mode, name, x, y, line: style, hovertemplate: "%{y:.5~g}", ...more };
}

/** `figure(width)` gives the traces and the layout. Call `redraw` when its data has changed. */
export function chart(description, figure, signal) {
  const element = h(".chart.loading", { role: "img", "aria-label": description });
  let revision = 0;
  const draw = () => {
    if (!window.Plotly) return;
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
      dragmode: false,
      datarevision: revision++,
    };
    element.classList.remove("loading");
    window.Plotly.react(element, traces, { ...theme, ...layout }, { displayModeBar: false, showTips: false });
  };
  const redraw = painter(element, draw, signal);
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
