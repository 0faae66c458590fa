// Settings and figures in plain words.

export const MODES = {
  denoise: "Remove noise",
  predict: "Predict",
  identify: "Learn a system",
  cancel: "Cancel interference",
};

export const SIGNALS = {
  vector: "3D vector",
  orientation: "Orientation",
  quaternion: "Quaternion",
  rgb: "Colour",
};

export const ORDERS = { wxyz: "w, x, y, z", xyzw: "x, y, z, w" };

export const OUTPUTS = { denoise: "cleaned", predict: "forecast", identify: "model", cancel: "cleaned" };

export const hasTwoSignals = (config) => ["identify", "cancel"].includes(config.mode);

export function axesOf(config) {
  if (config.signal === "rgb") return ["red", "green", "blue"];
  return [...(config.signal === "vector" ? "xyz" : config.order)];
}

export function describe(config) {
  const step = config.step_size === "auto" ? "auto step" : `step ${config.step_size}`;
  return [MODES[config.mode], SIGNALS[config.signal], config.algorithm, `${config.taps} taps`, step].join(
    " · ",
  );
}

export const count = (value) => value.toLocaleString("en");

export const toDecibels = (power) => (power > 0 ? 10 * Math.log10(power) : null);

export function decibels(value, sign = "") {
  return value == null ? "–" : `${value <= -0.05 ? "−" : sign}${Math.abs(value).toFixed(1)} dB`;
}

export function ago(unixTime) {
  const seconds = Date.now() / 1000 - unixTime;
  const [unit, size] =
    Object.entries({ day: 86400, hour: 3600, minute: 60 }).find(([, s]) => seconds >= s) ?? [];
  return unit ? new Intl.RelativeTimeFormat("en").format(-Math.floor(seconds / size), unit) : "just now";
}

/** The server's messages start in lower case. One that starts with a field's or a file's name stays so. */
export const sentence = (text) =>
  text.replace(/^(the|this|a|an|another|there|no|found) /, (word) => word[0].toUpperCase() + word.slice(1));

export const withoutExtension = (name) => name.replace(/\.[^.]*$/, "");
