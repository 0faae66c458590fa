// "Try it": a hand's motion with added noise, as it is, through quatstream on the server, and through a 1€ filter.

import { color, fill, glossary, h, heading, setText } from "../common/dom.js";
import { explain, withTemporary } from "../common/server.js";
import { sleep } from "../common/timing.js";
import { roughly } from "../common/words.js";
import { gaussian } from "../signals/simulated.js";
import { oneEuro, tune } from "./euro.js";
import { PAD, RATE_HZ, hand } from "./hand.js";
import { SETTLING, error, jitter, lag, phases } from "./measures.js";

const JUDGED_S = 10;
const TRAIL = 90;
const SPIKE_PX = 60;
/** After a stall or a hidden tab, the rest of the missed samples are left out. */
const MOST_AT_ONCE = 30;
const JUDGE_EVERY_MS = 600;

function slider(label, attributes, valueOf, words) {
  const [input, text] = [
    h("input", { type: "range", ...attributes }),
    h("span.muted", { "aria-hidden": "true" }),
  ];
  const value = () => valueOf(Number(input.value));
  const show = () => (text.textContent = input.ariaValueText = words(value()));
  input.addEventListener("input", show);
  show();
  return { element: h(".slider", h("label", label, input), text), input, value };
}

function pad(title, colour, listeners) {
  const canvas = h("canvas.pad", { role: "img", "aria-label": `The path: ${title}`, ...listeners });
  const [values, note] = [{ Jitter: h("dd", "–"), Lag: h("dd", "–"), Error: h("dd", "–") }, h("p.hint")];
  const figures = Object.entries(values).map(([name, value]) => h("div", h("dt", name), value));
  const draw = (path, truth) => {
    const scale = (canvas.clientWidth * devicePixelRatio) / PAD[0];
    [canvas.width, canvas.height] = PAD.map((side) => side * scale);
    const pen = canvas.getContext("2d");
    pen.scale(scale, scale);
    Object.assign(pen, {
      lineJoin: "round",
      lineWidth: 2.5,
      strokeStyle: color(colour),
      fillStyle: color(colour),
    });
    for (const point of path.slice(-TRAIL)) pen.lineTo(...point);
    pen.stroke();
    pen.beginPath();
    pen.arc(...path.at(-1), 6, 0, 2 * Math.PI);
    pen.fill();
    Object.assign(pen, { lineWidth: 1.5, strokeStyle: color("text") });
    pen.beginPath();
    pen.arc(...truth.at(-1), 12, 0, 2 * Math.PI);
    pen.stroke();
  };
  const judge = (path, truth, judged) => {
    const pixels = (size) => (size === null ? "–" : `${size.toFixed(size < 10 ? 2 : 1)} px`);
    const delay = lag(path, truth, judged);
    setText(values.Jitter, pixels(jitter(path, judged)));
    setText(values.Lag, delay === null ? "–" : `${Math.round((1000 * delay) / RATE_HZ)} ms`);
    setText(values.Error, pixels(error(path, truth, judged)));
  };
  const element = h(
    "section.card.contender",
    { "aria-label": title },
    h("h2", title),
    canvas,
    h("dl", figures),
    note,
  );
  return { element, draw, judge, say: (text) => setText(note, text) };
}

export async function showTry(main, signal) {
  document.title = "Try it · quatstream";
  const mover = hand();
  const noise = slider("Noise", { min: 0, max: 15, step: 0.5, value: 4 }, Number, (size) => `${size} px`);
  const spikes = slider(
    "Spikes",
    { min: 0, max: 10, step: 0.5, value: 1 },
    Number,
    (share) => `${share}% of samples`,
  );
  const smoothness = slider(
    "Smoothness",
    { min: -2, max: 4, step: 0.5, value: 0 },
    (power) => 2 ** power,
    roughly,
  );
  const pads = {
    raw: pad("Raw", "muted", mover.listeners),
    cleaned: pad("quatstream", "output", mover.listeners),
    euro: pad("1€ filter", "baseline", mover.listeners),
  };
  const problem = h("p.problem", { role: "alert" });
  const paths = { truth: [], raw: [], cleaned: [] };
  let settings = { cutoff: 1, beta: 0.01, speedCutoff: 1 };
  let roundTripMs = 0;

  function disturbed(point) {
    const size = 100 * Math.random() < spikes.value() ? SPIKE_PX : noise.value();
    return point.map((value) => value + size * gaussian());
  }

  /** All three pads show the same sample, so the network delays them alike. */
  async function play(stream, session) {
    let [sentUntil, applied] = [performance.now(), 1];
    while (!signal.aborted) {
      await new Promise(requestAnimationFrame);
      if (smoothness.value() !== applied)
        await session.update({ smoothness: (applied = smoothness.value()) });
      const now = performance.now();
      const due = Math.round(((now - sentUntil) * RATE_HZ) / 1000);
      if (due < 1) continue;
      sentUntil += (1000 * due) / RATE_HZ;
      const truth = mover.take(Math.min(due, MOST_AT_ONCE));
      const raw = truth.map(disturbed);
      const { output } = await stream.process(raw);
      roundTripMs += 0.05 * (performance.now() - now - roundTripMs);
      const added = { truth, raw, cleaned: raw.map((_, n) => [output[2 * n], output[2 * n + 1]]) };
      for (const name in paths)
        paths[name] = [...paths[name], ...added[name]].slice(-SETTLING - JUDGED_S * RATE_HZ);
      const drawn = { ...paths, euro: oneEuro(paths.raw, RATE_HZ, settings) };
      for (const name in pads) pads[name].draw(drawn[name], paths.truth);
    }
  }

  async function judge() {
    const { truth, raw, cleaned } = paths;
    pads.raw.say(
      mover.isReal() ? "Your hand, with the noise added." : "A made-up hand, until you point at a pad.",
    );
    if (truth.length < 2 * SETTLING) return;
    const judged = phases(truth);
    settings = await tune(
      raw,
      RATE_HZ,
      (path) => error(path, truth, judged),
      () => sleep(10),
    );
    const found = { raw, cleaned, euro: oneEuro(raw, RATE_HZ, settings) };
    for (const name in pads) pads[name].judge(found[name], truth, judged);
    pads.cleaned.say(
      `It sees only the raw samples. A round trip to the server takes ${Math.ceil(roundTripMs)} ms.`,
    );
    pads.euro.say(
      `Tuned against the truth: cutoff ${roughly(settings.cutoff)} Hz, beta ${roughly(settings.beta)}, speed cutoff ${roughly(settings.speedCutoff)} Hz.`,
    );
  }

  const terms = {
    "Jitter and lag":
      "Jitter is the RMS step between samples while the hand rests. Lag is the delay that best fits the motion, without the network's.",
    Error: `The RMS distance from the ring, which is the true position. All figures are for the last ${JUDGED_S} seconds.`,
    "A fair 1€ filter":
      "It keeps getting the settings that would have had the least error in those seconds. No real one could, as that needs the truth.",
  };
  fill(
    main,
    heading("Try it", "Move the mouse or a finger over any pad, and rest now and then."),
    problem,
    h(".card.sliders", noise.element, spikes.element, smoothness.element),
    h(
      ".contenders",
      Object.values(pads).map(({ element }) => element),
    ),
    glossary(terms),
  );
  const config = { signal: "point", mode: "denoise" };
  let stopped = false;
  withTemporary("Try it", config, { fields: ["output"], signal }, play)
    .catch((failure) => signal.aborted || setText(problem, explain(failure)))
    .finally(() => (stopped = true));
  while (!stopped) {
    await judge();
    await sleep(JUDGE_EVERY_MS);
  }
}
