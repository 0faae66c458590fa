// A photograph, before and after the filter has removed its noise.

import { button, download, field, fill, h, heading, select, setText } from "../common/dom.js";
import { jobRunner } from "./job.js";
import { withTemporary } from "../common/server.js";
import { gaussian } from "../signals/simulated.js";
import { count, withoutExtension } from "../common/words.js";

const MOST_PIXELS = 2_000_000;
const MOST_SIDE = 8192;
const PIXELS_A_BLOCK = 32_768;
const ADDED_NOISE = [
  [0, "None"],
  [10, "A little"],
  [25, "A lot"],
];

async function decode(file) {
  const image = await createImageBitmap(file).catch(() => {
    throw new Error("This browser cannot read the picture. Save it as PNG or JPEG, and try again.");
  });
  const { width, height } = image;
  const scale = Math.min(1, Math.sqrt(MOST_PIXELS / (width * height)), MOST_SIDE / Math.max(width, height));
  const size = [width, height].map((side) => Math.max(1, Math.floor(side * scale)));
  const pen = h("canvas", { width: size[0], height: size[1] }).getContext("2d");
  pen.imageSmoothingQuality = "high";
  pen.drawImage(image, 0, 0, ...size);
  image.close();
  const shrunk = `, scaled down from ${count(width)} × ${count(height)}; \`quatstream run\` keeps the full size`;
  return [
    pen.getImageData(0, 0, ...size),
    `${size.map(count).join(" × ")} pixels${scale < 1 ? shrunk : ""}.`,
  ];
}

function withNoise({ data, width }, level) {
  return new ImageData(
    data.map((value, at) => (level && at % 4 < 3 ? value + level * gaussian() : value)),
    width,
  );
}

/** Cleans `picture` in place, from the top down, and leaves its transparency alone. */
function clean(name, { data, width }, signal, advance) {
  const config = { mode: "denoise", signal: "rgb", image_width: width };
  return withTemporary(`Photograph: ${name}`, config, { fields: ["output"], signal }, async (stream) => {
    for (let start = 0; start < data.length; start += 4 * PIXELS_A_BLOCK) {
      const block = data.subarray(start, start + 4 * PIXELS_A_BLOCK);
      const { output } = await stream.process(block.filter((_, at) => at % 4 < 3));
      output.forEach((value, at) => (block[at + Math.floor(at / 3)] = value));
      advance((start + block.length) / data.length);
    }
  });
}

/** The peak signal-to-noise ratio of `picture` against `truth`, in dB. */
function fidelity(picture, truth) {
  const squares = picture.data.reduce((sum, value, at) => sum + (value - truth.data[at]) ** 2, 0);
  return (10 * Math.log10((255 ** 2 * 0.75 * truth.data.length) / squares)).toFixed(1);
}

function paint(canvas, picture) {
  Object.assign(canvas, { width: picture.width, height: picture.height });
  canvas.getContext("2d").putImageData(picture, 0, 0);
}

export function showPhoto(main, signal, file, another) {
  let original;
  const job = jobRunner(signal);
  const [subtitle, verdict] = [h("span"), h("p.verdict", { role: "status" })];
  const [before, after] = ["Before", "After"].map((name) => h("canvas", { role: "img", "aria-label": name }));
  const oninput = () => frame.style.setProperty("--split", `${divider.value}%`);
  const divider = h("input", {
    type: "range",
    value: 50,
    "aria-label": "Line between before and after",
    oninput,
  });
  const frame = h(
    ".compare",
    before,
    after,
    h("span.tag", "Before"),
    h("span.tag.after", "After"),
    divider,
    h(".divider"),
  );
  const save = button(
    "Download PNG",
    () => {
      after.toBlob((blob) => download(`${withoutExtension(file.name)}-filtered.png`, blob));
    },
    "primary",
  );

  const run = () =>
    job.start("Filtering", async (stop, advance) => {
      save.disabled = true;
      setText(verdict, "");
      if (!original) [original, subtitle.textContent] = await decode(file);
      const level = Number(noise.value);
      const noisy = withNoise(original, level);
      const cleaned = withNoise(noisy, 0);
      frame.style.setProperty("--shape", original.width / original.height);
      for (const canvas of [before, after]) paint(canvas, noisy);
      panel.hidden = false;
      await clean(file.name, cleaned, stop, (share) => {
        paint(after, cleaned);
        advance(share);
      });
      const measured = () =>
        `Likeness to your original (PSNR) went from ${fidelity(noisy, original)} to ${fidelity(cleaned, original)} dB.`;
      setText(
        verdict,
        level ? measured() : "Done. A clean picture changes little; add noise to see the filter at work.",
      );
      save.disabled = false;
    });

  const noise = select(ADDED_NOISE, { onchange: run });
  const panel = h(
    "section.card.photo",
    { hidden: true },
    h(".choices", field("Add noise first", noise), verdict),
    frame,
  );
  fill(main, heading(file.name, subtitle, save, another), job.element, panel);
  run();
}
