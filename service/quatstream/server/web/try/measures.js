// How well a path follows the true one. Both are lists of [x, y], and the first `SETTLING` points are not judged.

export const SETTLING = 60;
/** The hand rests once it has been still for this many samples. */
const STILL = 20;
const FEWEST = 15;
const LONGEST_LAG = 40;
const LAG_STEP = 0.1;

const squared = (a, b) => (a[0] - b[0]) ** 2 + (a[1] - b[1]) ** 2;

function rms(samples, square) {
  let sum = 0;
  for (const n of samples) sum += square(n);
  return samples.length < FEWEST ? null : Math.sqrt(sum / samples.length);
}

/** The numbers of the samples that are judged: `all`, those at rest, and those in motion. */
export function phases(truth) {
  const found = { all: [], resting: [], moving: [] };
  for (let n = 1, still = 0; n < truth.length; n++) {
    still = squared(truth[n], truth[n - 1]) ? 0 : still + 1;
    if (n < SETTLING) continue;
    found.all.push(n);
    if (still >= STILL) found.resting.push(n);
    if (!still) found.moving.push(n);
  }
  return found;
}

/** The RMS distance from the truth. */
export const error = (path, truth, { all }) => rms(all, (n) => squared(path[n], truth[n]));

/** The RMS step from one sample to the next, while the hand rests. */
export const jitter = (path, { resting }) => rms(resting, (n) => squared(path[n], path[n - 1]));

/** The delay, in samples, at which the true motion best fits the path. */
export function lag(path, truth, { moving }) {
  if (moving.length < FEWEST) return null;
  const misfit = (delay) => {
    const [whole, share] = [Math.floor(delay), delay % 1];
    const earlier = (n, at) => (1 - share) * truth[n - whole][at] + share * truth[n - whole - 1][at];
    return rms(moving, (n) => squared(path[n], [earlier(n, 0), earlier(n, 1)]));
  };
  const best = (first, last, step) => {
    let [found, least] = [first, Infinity];
    for (let delay = first; delay <= last; delay += step) {
      const size = misfit(delay);
      if (size < least) [found, least] = [delay, size];
    }
    return found;
  };
  const rough = best(0, LONGEST_LAG, 1);
  return best(Math.max(0, rough - 1), rough + 1, LAG_STEP);
}
