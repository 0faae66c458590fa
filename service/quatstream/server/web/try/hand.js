// The true motion: the user's pointer on a pad, or a made-up hand that rests and moves in turn.

import { times } from "../signals/simulated.js";

export const RATE_HZ = 60;
/** A pad's size, in the pixels that the figures are in. It is drawn larger or smaller to fit. */
export const PAD = [400, 300];

/** A pointer that arrives is reached in this many samples, so that the figures are not those of a jump. */
const HANDOVER = 30;

const between = (from, to, share) => from.map((value, at) => value + share * (to[at] - value));
const random = (low, high) => low + Math.random() * (high - low);
/** From 0 to 1, with the bell-shaped speed of a real hand. */
const eased = (t) => t ** 3 * (10 - 15 * t + 6 * t * t);

/** Reaches for one place after another, along a curve. */
function* wander(from) {
  for (;;) {
    for (let n = random(0.7, 1.3) * RATE_HZ; n > 0; n--) yield from;
    const [via, to] = times(2, () => PAD.map((side) => side * random(0.1, 0.9)));
    const length = Math.round(random(0.7, 1.6) * RATE_HZ);
    for (let n = 1; n <= length; n++) {
      const share = eased(n / length);
      yield between(between(from, via, share), between(via, to, share), share);
    }
    from = to;
  }
}

export function hand() {
  let place = PAD.map((side) => side / 2);
  let auto = wander(place);
  /** While the user points: where, where at the last sample, and for how many samples since the hand was at `from`. */
  let pointer = null;
  const point = ({ currentTarget, clientX, clientY }) => {
    const { left, top, width, height } = currentTarget.getBoundingClientRect();
    const now = [(PAD[0] * (clientX - left)) / width, (PAD[1] * (clientY - top)) / height];
    pointer = { last: now, from: place, samples: 0, ...pointer, now };
  };
  const follow = (left) => {
    pointer.last = left > 1 ? between(pointer.last, pointer.now, 1 / left) : pointer.now;
    const share = ++pointer.samples / HANDOVER;
    return share < 1 ? between(pointer.from, pointer.last, eased(share)) : pointer.last;
  };
  return {
    /** For each pad. */
    listeners: {
      onpointerdown: point,
      onpointermove: point,
      onpointerleave: () => ([pointer, auto] = [null, wander(place)]),
    },
    isReal: () => pointer !== null,
    /** The next `count` samples. */
    take: (count) => times(count, (n) => (place = pointer ? follow(count - n) : auto.next().value)),
  };
}
