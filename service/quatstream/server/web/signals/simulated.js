// Made-up signals, for the demos.

import { axesOf, hasTwoSignals } from "../common/words.js";

export const gaussian = () =>
  Math.sqrt(-2 * Math.log(1 - Math.random())) * Math.cos(2 * Math.PI * Math.random());

export const times = (length, make) => Array.from({ length }, (_, at) => make(at));

/** Of quaternions in w, x, y, z order. */
export function multiply([a, b, c, d], [w, x, y, z]) {
  return [
    a * w - b * x - c * y - d * z,
    a * x + b * w + c * z - d * y,
    a * y - b * z + c * w + d * x,
    a * z + b * y - c * x + d * w,
  ];
}

function turn(axis, angle) {
  return times(4, (at) => (at === 0 ? Math.cos(angle / 2) : at === axis ? Math.sin(angle / 2) : 0));
}

/** A smooth motion at sample `n`: a loop in space, or a body that sways about all its axes. */
function motion(config, n) {
  const t = n / 75;
  const loop = [3.5 * Math.cos(t), 3.5 * Math.sin(t), 1.1 * Math.sin(4 * t)];
  if (config.signal === "vector") return loop;
  if (config.signal === "rgb") return loop.map((value) => 128 + 25 * value);
  if (config.signal === "quaternion") return [2 * Math.cos(2 * t), ...loop];
  const angles = [0.7 * Math.sin(1.3 * t), 0.5 * Math.sin(0.8 * t), 1.4 * Math.sin(0.5 * t)];
  const [w, ...xyz] = angles.map((angle, at) => turn(at + 1, angle)).reduce(multiply);
  return config.order === "xyzw" ? [...xyz, w] : [w, ...xyz];
}

const NOISE = { vector: 0.35, quaternion: 0.35, orientation: 0.03, rgb: 8 };

function disturbed(config, row, noise) {
  const sum = row.map((value, axis) => value + NOISE[config.signal] * noise[axis]);
  const norm = config.signal === "orientation" ? Math.hypot(...sum) : 1;
  return sum.map((value) => value / norm);
}

/** `[input, desired]` for `count` samples from `start`, to suit any configuration. */
export function testSignal(config, start, count) {
  const width = axesOf(config).length;
  const noise = () => times(width, gaussian);
  const clean = times(count, (n) => motion(config, start + n));
  if (!hasTwoSignals(config)) return [clean.map((row) => disturbed(config, row, noise()))];
  const rest = motion(config, 0).map((value) =>
    ["vector", "quaternion"].includes(config.signal) ? 0 : value,
  );
  const sources = times(count, () => times(config.inputs, () => noise().map((value) => 8 * value)));
  const leak = ([first]) =>
    first.map((value, axis) => 0.6 * value - 0.5 * first[(axis + 1) % width] + 0.2 * gaussian());
  return [
    sources.map((row) => row.flatMap((source) => disturbed(config, rest, source))),
    sources.map((row, n) => disturbed(config, config.mode === "cancel" ? clean[n] : rest, leak(row))),
  ];
}
