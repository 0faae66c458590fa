// Power spectra, by Welch's method.

import { isKnown } from "./kinds.js";

export const SHORTEST = 32;
const LONGEST = 2048;
const MOST_SEGMENTS = 48;

/** The Fourier transform, in place. The length is a power of two. */
function transform(re, im) {
  const { length } = re;
  for (let at = 1, mirror = 0; at < length; at++) {
    let bit = length >> 1;
    for (; mirror & bit; bit >>= 1) mirror ^= bit;
    mirror |= bit;
    if (at < mirror) for (const part of [re, im]) [part[at], part[mirror]] = [part[mirror], part[at]];
  }
  for (let half = 1; half < length; half *= 2) {
    for (let k = 0; k < half; k++) {
      const [cos, sin] = [Math.cos((Math.PI * k) / half), -Math.sin((Math.PI * k) / half)];
      for (let a = k, b = k + half; b < length; a += 2 * half, b += 2 * half) {
        const [x, y] = [re[b] * cos - im[b] * sin, re[b] * sin + im[b] * cos];
        [re[b], im[b]] = [re[a] - x, im[a] - y];
        [re[a], im[a]] = [re[a] + x, im[a] + y];
      }
    }
  }
}

/**
 * The power density of `rows`, summed over their values, at frequencies in cycles for each unit of `step`.
 * Missing rows are left out. Null if the rest are too few.
 */
export function spectrum(rows, step) {
  const known = rows.filter(isKnown);
  if (known.length < 2 * SHORTEST) return null;
  const length = Math.min(LONGEST, Math.max(SHORTEST, 2 ** Math.floor(Math.log2(known.length / 3))));
  const segments = Math.min(MOST_SEGMENTS, Math.ceil((2 * known.length) / length) - 1);
  const hann = Float64Array.from({ length }, (_, n) => Math.sin((Math.PI * n) / length) ** 2);
  const scale = (2 * step) / ((3 / 8) * length * segments);
  const power = Array(length / 2 - 1).fill(0);
  for (let segment = 0; segment < segments; segment++) {
    const start = Math.round((segment * (known.length - length)) / (segments - 1));
    for (const at of known[0].keys()) {
      const values = hann.map((_, n) => known[start + n][at]);
      const mean = values.reduce((sum, value) => sum + value) / length;
      const [re, im] = [values.map((value, n) => (value - mean) * hann[n]), new Float64Array(length)];
      transform(re, im);
      power.forEach((_, k) => (power[k] += scale * (re[k + 1] ** 2 + im[k + 1] ** 2)));
    }
  }
  return { frequencies: power.map((_, k) => (k + 1) / (length * step)), power };
}
