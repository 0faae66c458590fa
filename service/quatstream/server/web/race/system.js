// The unknown system that the filters race to learn.

import { gaussian, multiply, times } from "../signals/simulated.js";

const SPIKE = 10;
const MIXING = [
  [1, 0.1, 0.2, 0.3],
  [0.1, 1, 0.1, 0.1],
  [0.2, 0.1, 1, 0.1],
  [0.3, 0.1, 0.1, 1],
];
const INVOLUTIONS = [
  [1, 1, 1, 1],
  [1, 1, -1, -1],
  [1, -1, 1, -1],
  [1, -1, -1, 1],
];

/**
 * The paper's kind of experiment: correlated noise through an unknown, mostly strictly linear system, measured
 * with noise of power `noisePower`. Each input keeps the share `inertia` of the one before, and the share
 * `spikes` of the measurements is far off. Gives `input`, `desired`, and `answers`, which has no spikes.
 */
export function unknownSystem(taps, noisePower, count, { inertia = 0, spikes = 0 }) {
  const weights = INVOLUTIONS.map((_, part) =>
    times(taps, () => times(4, () => Math.random() * (part ? 0.04 : 1))),
  );
  const history = times(taps, () => [0, 0, 0, 0]);
  const respond = (sample) => {
    history.unshift(sample);
    history.pop();
    const terms = INVOLUTIONS.flatMap((signs, part) =>
      history.map((past, tap) =>
        multiply(
          weights[part][tap],
          past.map((value, at) => value * signs[at]),
        ),
      ),
    );
    return times(4, (at) =>
      terms.reduce((sum, term) => sum + term[at], gaussian() * Math.sqrt(noisePower / 4)),
    );
  };
  let white = times(4, gaussian);
  const draw = () => {
    white = white.map((value) => inertia * value + Math.sqrt(1 - inertia ** 2) * gaussian());
    return MIXING.map((row) => row.reduce((sum, share, at) => sum + share * white[at], 0));
  };
  const input = times(count, draw);
  const answers = input.map(respond);
  const measure = (row) => (Math.random() < spikes ? row.map((value) => value + SPIKE * gaussian()) : row);
  return { input, desired: answers.map(measure), answers };
}
