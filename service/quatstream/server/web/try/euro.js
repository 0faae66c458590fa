// The 1€ filter (Casiez, Roussel and Vogel, CHI 2012): a low-pass whose cutoff rises with the speed.

import { times } from "../signals/simulated.js";

/** In Hz, and in Hz for each pixel a second. */
const CUTOFFS = times(8, (at) => 0.03 * 3 ** at);
const BETAS = [0, ...times(8, (at) => 0.0005 * 3 ** at)];
const SPEED_CUTOFFS = [0.3, 1, 3, 10];
const FINER = [0.5, 0.7, 1, 1.4, 2];

/** `points` are [x, y], at `rateHz`. */
export function oneEuro(points, rateHz, { cutoff, beta, speedCutoff }) {
  const share = (hertz) => 1 / (1 + rateHz / (2 * Math.PI * hertz));
  const speedShare = share(speedCutoff);
  let [[x, y], speedX, speedY] = [points[0], 0, 0];
  return points.map((point) => {
    const [stepX, stepY] = [point[0] - x, point[1] - y];
    speedX += speedShare * (stepX * rateHz - speedX);
    speedY += speedShare * (stepY * rateHz - speedY);
    const taken = share(cutoff + beta * Math.sqrt(speedX ** 2 + speedY ** 2));
    return [(x += taken * stepX), (y += taken * stepY)];
  });
}

/** The settings of least `cost`, a function of the filter's output. It pauses often, to let the page draw. */
export async function tune(points, rateHz, cost, pause) {
  async function search(cutoffs, betas, speedCutoffs) {
    let [best, least] = [null, Infinity];
    for (const cutoff of cutoffs) {
      for (const settings of betas.flatMap((beta) =>
        speedCutoffs.map((speedCutoff) => ({ cutoff, beta, speedCutoff })),
      )) {
        const found = cost(oneEuro(points, rateHz, settings));
        if (found < least) [best, least] = [settings, found];
      }
      await pause();
    }
    return best;
  }
  const rough = await search(CUTOFFS, BETAS, SPEED_CUTOFFS);
  return search(...Object.values(rough).map((value) => FINER.map((factor) => factor * value)));
}
