// A simulated sensor that streams from this page into a session.

import { createTemporary } from "../common/server.js";
import { RATE_HZ, testSignal } from "../signals/simulated.js";
import { sleep } from "../common/timing.js";

const TICK_MS = 50;
const MOST_AT_ONCE = 100;
const LABELS = { vector: "Demo: a noisy 3D sensor", orientation: "Demo: a noisy orientation" };

const justMade = new Set();

export async function openDemo(signal) {
  const { id } = await createTemporary(LABELS[signal], { signal, mode: "denoise" });
  justMade.add(id);
  location.hash = `#/sessions/${id}`;
}

/** True once for each demo, so that a second tab on it does not take its stream over. */
export const startsAtOnce = (id) => justMade.delete(id);

/** Made-up samples must not get into a session that holds real ones. */
export function takesTestSignal(info) {
  return info.next_seq === 0 || (info.ttl_s !== null && Object.values(LABELS).includes(info.label));
}

/** Runs until `signal` aborts. */
export async function sendTestSignal(session, signal) {
  const stream = await session.stream({ fields: [], signal });
  try {
    for (let last = performance.now(); !signal.aborted;) {
      await sleep(TICK_MS);
      const now = performance.now();
      const due = Math.min(Math.round(((now - last) * RATE_HZ) / 1000), MOST_AT_ONCE);
      last = now;
      const { input, desired, t } = testSignal(stream.config, stream.nextSeq, due);
      await stream.process(input, desired, { t });
    }
  } finally {
    await stream.close();
  }
}
