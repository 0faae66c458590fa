// The figures and charts of one filter, for a live session and for a file alike.

import { card, color, h, setText } from "../common/dom.js";
import { axis, chart, legend, line } from "../charts/plot.js";
import { spaceView } from "../charts/space.js";
import { OUTPUTS, axesOf, count, decibels, hasTwoSignals, toDecibels } from "../common/words.js";

const POINTS_A_PIXEL = 2;

/** The lowest and highest point of each stretch, so that thinning hides no spike. */
function thinned(index, rows, at, shift, width) {
  const stretch = Math.max(1, Math.floor((2 * rows.length) / (POINTS_A_PIXEL * width)));
  const [x, y] = [[], []];
  for (let start = 0; start < rows.length; start += stretch) {
    let [low, high] = [start, start];
    for (let n = start + 1; n < Math.min(start + stretch, rows.length); n++) {
      const value = rows[n][at];
      if (!Number.isFinite(value)) continue;
      if (!Number.isFinite(rows[low][at])) low = high = n;
      if (value < rows[low][at]) low = n;
      if (value > rows[high][at]) high = n;
    }
    for (const n of new Set([Math.min(low, high), Math.max(low, high)])) {
      x.push(index[n] + shift);
      y.push(rows[n][at]);
    }
  }
  return [x, y];
}

function signalFigure(config, series, data, width) {
  const axes = axesOf(config);
  const layout = {
    grid: { rows: axes.length, columns: 1, pattern: "coupled", ygap: 0.18 },
    xaxis: axis("sample", { showgrid: false, exponentformat: "none" }),
    margin: { l: 40, r: 22, t: 6, b: 40 },
    annotations: [],
  };
  const traces = axes.flatMap((name, at) => {
    const suffix = at ? at + 1 : "";
    layout[`yaxis${suffix}`] = axis("", { nticks: 6 });
    const place = { xref: "paper", x: 1, xanchor: "left", xshift: 6, yref: `y${suffix} domain`, y: 0.5 };
    layout.annotations.push({ ...place, text: `<b>${name[0]}</b>`, showarrow: false, font: { size: 13 } });
    return series.map(([field, weight]) => {
      // A forecast is drawn at the sample that it is for.
      const shift = field === "output" && config.mode === "predict" ? config.horizon : 0;
      const [x, y] = thinned(data.index, data[field], at, shift, width);
      return line(`${field} ${name}`, x, y, { color: color(field), width: weight }, { yaxis: `y${suffix}` });
    });
  });
  return [traces, layout];
}

function errorFigure({ errors }) {
  const x = errors.map(({ at }) => at);
  const curve = (name) => errors.map((point) => toDecibels(point[name]));
  const traces = [
    line("baseline", x, curve("baseline_mse"), { color: color("baseline"), width: 2, dash: "dot" }),
    line("filter", x, curve("mse"), { color: color("output"), width: 2 }),
  ];
  const xaxis = axis("sample", { showgrid: false, exponentformat: "none", nticks: 6 });
  if (x.length === 1) xaxis.tickvals = x;
  return [traces, { xaxis, yaxis: axis("error (dB)") }];
}

function weightsFigure(config, { weights }) {
  const parts = [...config.order];
  const largest = weights.reduce((most, row) => Math.max(most, ...row.map(Math.abs)), 0) || 1;
  const map = {
    type: "heatmap",
    z: parts.map((_, at) => weights.map((row) => row[at])),
    y: parts,
    zmin: -largest,
    zmax: largest,
    colorscale: ["baseline", "grid", "output"].map((name, at) => [at / 2, color(name)]),
    colorbar: { thickness: 8, outlinewidth: 0, nticks: 5, ypad: 0 },
    xgap: weights.length <= 64 ? 1 : 0,
    ygap: 3,
    hovertemplate: "weight %{x}, %{y}: %{z:.3~g}<extra></extra>",
  };
  const plain = { showgrid: false, ticks: "" };
  const yaxis = axis("", { ...plain, type: "category", autorange: "reversed" });
  return [
    [map],
    { xaxis: axis("weight", plain), yaxis, hovermode: "closest", margin: { l: 22, r: 0, t: 6, b: 40 } },
  ];
}

function predictionError({ mse, angle_error_deg: angle }) {
  if (angle != null) return `${angle.toFixed(2)}°`;
  return mse == null ? "–" : `${Number(Math.sqrt(mse).toPrecision(3))} RMS`;
}

function figures() {
  const tiles = [
    ["Gain over the baseline", (metrics) => decibels(metrics.gain_db, "+")],
    ["Prediction error", predictionError],
    ["Samples", (metrics) => count(metrics.samples)],
    ["Missing", (metrics) => count(metrics.missing)],
  ].map(([title, text]) => ({ title, text, value: h("dd", "–") }));
  return {
    element: h(
      "dl.tiles",
      tiles.map(({ title, value }) => h(".card", h("dt", title), value)),
    ),
    show: (metrics) => tiles.forEach(({ text, value }) => setText(value, text(metrics))),
  };
}

/**
 * Change `data`, then call `redraw`. `index` numbers the rows of `input`, `desired` and `output`, and `errors`
 * holds `{ at, mse, baseline_mse }`. `controls` go above the signal's chart.
 */
export function dashboard(config, signal, controls) {
  const data = { index: [], input: [], desired: [], output: [], errors: [], weights: [], metrics: null };
  const twoSignals = hasTwoSignals(config);
  const series = twoSignals
    ? [
        ["input", 1],
        ["desired", 1.5],
        ["output", 1.6],
      ]
    : [
        ["input", 2.4],
        ["output", 1.6],
      ];
  const names = {
    input: config.inputs > 1 ? "First input" : "Input",
    desired: "Desired",
    output: `Output (${OUTPUTS[config.mode]})`,
  };
  const baseline = twoSignals ? "the running mean" : "the last sample";
  const tiles = figures();
  const signals = chart(
    "Input and output on each axis",
    (width) => signalFigure(config, series, data, width),
    signal,
  );
  const errors = chart("The filter's and the baseline's error", () => errorFigure(data), signal);
  const weights = chart("The filter's weights", () => weightsFigure(config, data), signal);
  const space = spaceView(config, data, signal);
  signals.element.classList.add("tall");
  const element = h(
    ".dashboard",
    tiles.element,
    h(
      ".split",
      card("Signal", null, legend(series.map(([field]) => [field, names[field]])), controls, signals.element),
      card("In 3D", space.hint, space.element),
    ),
    h(
      ".halves",
      card(
        "Error",
        `Lower is better. The baseline is the naive guess: ${baseline}.`,
        legend([
          ["output", "Filter"],
          ["baseline", "Baseline", "dot"],
        ]),
        errors.element,
      ),
      card(
        "Weights",
        "What the filter has learned: a column for each weight, and its four parts.",
        weights.element,
      ),
    ),
  );
  const redraw = () => {
    if (data.metrics) tiles.show(data.metrics);
    for (const part of [signals, space, errors, weights]) part.redraw();
  };
  return { element, data, redraw };
}
