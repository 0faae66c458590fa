// Waiting, and drawing no more often than the device can afford.

export const sleep = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));

const due = new Set();
let restUntil = 0;

/** Drawing gets at most half of the time, so that streams and controls stay quick on a phone. */
function paintAll() {
  const started = performance.now();
  const jobs = [...due];
  due.clear();
  for (const paint of jobs) paint();
  restUntil = started + 2 * (performance.now() - started);
}

/** A function that asks for `draw` to run soon. It also runs when `element` resizes, or light turns to dark. */
export function painter(element, draw, signal) {
  const paint = () => {
    if (!signal.aborted && element.clientWidth) draw();
  };
  const ask = () => {
    if (!due.size) setTimeout(() => requestAnimationFrame(paintAll), restUntil - performance.now());
    due.add(paint);
  };
  const sizes = new ResizeObserver(ask);
  sizes.observe(element);
  signal.addEventListener("abort", () => sizes.disconnect());
  matchMedia("(prefers-color-scheme: dark)").addEventListener("change", ask, { signal });
  return ask;
}

/** `restart(job)` stops the job before it, by the signal that each job is given. */
export function restarter(signal) {
  let current = new AbortController();
  signal.addEventListener("abort", () => current.abort());
  return (job) => {
    current.abort();
    current = new AbortController();
    return signal.aborted ? undefined : job(current.signal);
  };
}
