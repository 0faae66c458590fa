// The paper's algorithms, racing to learn one unknown system from the same samples.

import { button, card, color, fill, h, heading, setText } from "./dom.js";
import { axis, chart, line, swatch } from "./plot.js";
import { client, explain, withTemporary } from "./server.js";
import { times, unknownSystem } from "./signals.js";
import { restarter, sleep } from "./timing.js";
import { count, decibels, toDecibels } from "./words.js";

const TAPS = 4;
const NOISE_POWER = 0.001;
const GOAL_DB = -25;
const LAPS = 120;
const LAP_SAMPLES = 80;
const LAP_MS = 60;

/**
 * Algorithm, step, colour and line. The steps give all the widely linear filters one final error, so that the
 * race is fair. Some curves lie on each other, so the lower ones are broad and the top one is dotted.
 */
const RUNNERS = [
  ["qlms", 0.0012, "runner-1", "broad"],
  ["iqlms", 0.001, "runner-2", "solid"],
  ["wl-qlms", 0.0012, "runner-3", "solid"],
  ["wl-iqlms", 0.001, "runner-4", "broad"],
  ["rc-wl-qlms", 0.0048, "baseline", "solid"],
  ["rc-wl-iqlms", 0.004, "output", "solid"],
  ["4ch-lms", 0.003, "text", "dot"],
];
const LINES = { solid: { width: 2 }, broad: { width: 8 }, dot: { width: 2, dash: "2px,7px" } };

/** "32N+4" for this many taps. */
function multiplications(cost) {
  return cost.split("+").reduce((sum, term) => sum + parseInt(term) * (term.endsWith("N") ? TAPS : 1), 0);
}

function figure(runners) {
  const traces = runners.map(({ title, curve, colour, kind }) => {
    const x = times(curve.length, (lap) => (lap + 1) * LAP_SAMPLES);
    return line(title, x, curve, { color: color(colour), ...LINES[kind] }, { hovertemplate: "%{y:.1f} dB" });
  });
  const goal = { type: "line", xref: "paper", x0: 0, x1: 1, y0: GOAL_DB, y1: GOAL_DB, layer: "below" };
  const layout = {
    xaxis: axis("sample", { range: [0, LAPS * LAP_SAMPLES], showgrid: false, exponentformat: "none" }),
    yaxis: axis("error (dB)", { range: [-34, 16] }),
    shapes: [{ ...goal, line: { color: color("muted"), width: 1, dash: "dash" } }],
    annotations: [
      { text: "finish line", xref: "paper", x: 1, y: GOAL_DB, yanchor: "bottom", showarrow: false },
    ],
  };
  return [traces, layout];
}

function standings(runners, over) {
  const latest = (runner) => runner.curve.at(-1) ?? 0;
  const order = runners.toSorted(
    (a, b) =>
      (a.finish ?? Infinity) - (b.finish ?? Infinity) ||
      Math.round(100 * latest(a)) - Math.round(100 * latest(b)) ||
      a.cost - b.cost,
  );
  return order.map((runner) =>
    h(
      "tr",
      h("th", { scope: "row" }, swatch(runner.colour, runner.kind), runner.title),
      h("td.number", decibels(runner.curve.at(-1))),
      h("td.number", runner.finish ? count(runner.finish) : over ? "no" : "…"),
      h("td.number", count(runner.cost)),
    ),
  );
}

function verdict(runners) {
  const first = Math.min(...runners.map(({ finish }) => finish ?? Infinity));
  const winners = runners.filter(({ finish }) => finish === first);
  if (!winners.length) return "No filter reached the finish line.";
  const least = Math.min(...winners.map(({ cost }) => cost));
  const names = (some) => new Intl.ListFormat("en").format(some.map(({ title }) => title));
  const [cheap, dear] = [true, false].map((wanted) =>
    winners.filter(({ cost }) => (cost === least) === wanted),
  );
  const also = dear.length
    ? ` So did ${names(dear)}, with ${(dear[0].cost / least).toFixed(1)} times the work.`
    : "";
  return `${names(cheap)} finished first, after ${count(first)} samples.${also}`;
}

/** The race goes by the clock, so that it lasts as long on a slow device. */
function clock() {
  if (matchMedia("(prefers-reduced-motion: reduce)").matches) return () => LAPS;
  let started;
  return () => Math.floor((performance.now() - (started ??= performance.now())) / LAP_MS) + 1;
}

async function run(runner, signals, lapsDue, signal, onLap) {
  const config = { algorithm: runner.name, mode: "identify", taps: TAPS, step_size: runner.step };
  await withTemporary(`Race: ${runner.title}`, config, { fields: ["error"], signal }, async (stream) => {
    while (runner.curve.length < LAPS) {
      await sleep(LAP_MS);
      const due = Math.min(lapsDue(), LAPS);
      const { error } = await stream.process(
        ...signals.map((rows) => rows.slice(runner.curve.length * LAP_SAMPLES, due * LAP_SAMPLES)),
      );
      for (let at = 0; at < error.length; at += 4 * LAP_SAMPLES) {
        const lap = error.subarray(at, at + 4 * LAP_SAMPLES);
        const level = toDecibels(lap.reduce((sum, value) => sum + value * value, 0) / LAP_SAMPLES);
        runner.curve.push(level);
        if (level <= GOAL_DB) runner.finish ??= runner.curve.length * LAP_SAMPLES;
      }
      onLap();
    }
  });
}

export function showRace(main, signal) {
  document.title = "Race · quatstream";
  let runners = [];
  const status = h("p.verdict", { role: "status" });
  const problem = h("p.problem", { role: "alert" });
  const body = h("tbody");
  const curves = chart("Each algorithm's error as it learns", () => figure(runners), signal);
  curves.element.classList.add("tall");
  const show = (over = false) => {
    fill(body, standings(runners, over));
    curves.redraw();
  };
  const restart = restarter(signal);
  const race = async (stop) => {
    setText(status, "Racing…");
    setText(problem, "");
    try {
      const known = await client.algorithms();
      stop.throwIfAborted();
      const signals = unknownSystem(TAPS, NOISE_POWER, LAPS * LAP_SAMPLES);
      const lapsDue = clock();
      runners = RUNNERS.map(([name, step, colour, kind]) => {
        const { title, cost } = known.find((algorithm) => algorithm.name === name);
        return { name, step, colour, kind, title, cost: multiplications(cost), curve: [] };
      });
      await Promise.all(runners.map((runner) => run(runner, signals, lapsDue, stop, show)));
      stop.throwIfAborted();
      show(true);
      setText(status, verdict(runners));
    } catch (error) {
      if (stop.aborted) return;
      restart(() => setText(problem, explain(error)));
      setText(status, "The race was stopped.");
    }
  };
  const columns = [h("th", "Algorithm"), ["Error", "Finished", "Work"].map((name) => h("th.number", name))];
  fill(
    main,
    heading(
      "Race the algorithms",
      "Seven filters get the same samples of an unknown system, and learn to imitate it.",
      button("Race again", () => restart(race), "primary"),
    ),
    problem,
    h(
      ".split.race",
      card(
        "Learning curves",
        "How far each filter's guesses are from the system's answers. Lower is better.",
        curves.element,
      ),
      card(
        "Standings",
        `The sample at which each got down to ${decibels(GOAL_DB)}, and its work in multiplications a sample.`,
        h("table.compact", h("thead", h("tr", columns)), body),
        status,
      ),
    ),
    h(
      "dl.glossary",
      [
        [
          "WL: widely linear",
          "Can learn any linear mix of the four parts of a quaternion. QLMS and iQLMS cannot, so they level off early.",
        ],
        [
          "RC: reduced complexity",
          "The paper's idea: a widely linear filter for a fraction of the work. RC-WL-iQLMS, WL-iQLMS and 4-Ch-LMS share one curve.",
        ],
        ["i: the i-gradient", "Learns all four parts of each weight at one speed, so that none lags behind."],
      ].map(([term, text]) => h("div", h("dt", term), h("dd", text))),
    ),
  );
  restart(race);
}
