// The races, by their name in the address. A runner is a filter's configuration, with its colour and line.

const RECURSIVE = { algorithm: "rc-wl-qrls", step_size: 1, colour: "runner-3" };

export const COURSES = new Map(
  Object.entries({
    "": {
      title: "The paper's experiment",
      story: "The paper's seven algorithms, with steps that give the widely linear ones one final error.",
      conditions: {},
      // Some curves lie on each other, so the lower ones are broad and the top one is dotted.
      runners: [
        { algorithm: "qlms", step_size: 0.0012, colour: "runner-1", kind: "broad" },
        { algorithm: "iqlms", step_size: 0.001, colour: "runner-2" },
        { algorithm: "wl-qlms", step_size: 0.0012, colour: "runner-3" },
        { algorithm: "wl-iqlms", step_size: 0.001, colour: "runner-4", kind: "broad" },
        { algorithm: "rc-wl-qlms", step_size: 0.0048, colour: "baseline" },
        { algorithm: "rc-wl-iqlms", step_size: 0.004, colour: "output" },
        { algorithm: "4ch-lms", step_size: 0.003, colour: "text", kind: "dot" },
      ],
      glossary: {
        "WL: widely linear":
          "Can learn any linear mix of the four parts of a quaternion. QLMS and iQLMS cannot, so they level off early.",
        "RC: reduced complexity":
          "The paper's idea: a widely linear filter for a fraction of the work. RC-WL-iQLMS, WL-iQLMS and 4-Ch-LMS share one curve.",
        "i: the i-gradient": "Learns all four parts of each weight at one speed, so that none lags behind.",
      },
    },
    correlated: {
      title: "Correlated input",
      story:
        "Each input sample is much like the one before, as from most sensors. " +
        "RC-WL-iQLMS has a normalised step here, which gives it the same final error as RC-WL-QAPA.",
      conditions: { inertia: 0.95 },
      runners: [
        { algorithm: "rc-wl-iqlms", step_size: 0.6, normalized: true, colour: "output" },
        { algorithm: "rc-wl-qapa", step_size: 0.1, colour: "runner-2" },
        RECURSIVE,
      ],
      glossary: {
        "QAPA: affine projection":
          "Fits the last four samples at once, so it learns from how they differ. It is for input that changes slowly.",
        "QRLS: recursive least squares":
          "Fits all the recent past. It is faster still, but its work grows with the square of the taps.",
      },
    },
    impulsive: {
      title: "Impulsive noise",
      story:
        "One measurement in 50 is far off, as from knocks or a loose contact. " +
        "The filters learn from those measurements, and are judged without the spikes.",
      conditions: { spikes: 0.02 },
      runners: [
        { algorithm: "rc-wl-iqlms", step_size: 0.004, colour: "output" },
        { algorithm: "rc-wl-qmcc", step_size: 0.004, colour: "runner-2" },
        RECURSIVE,
      ],
      glossary: {
        "QMCC: maximum correntropy":
          "RC-WL-iQLMS with the same step, but it learns next to nothing from an error far larger than the recent ones.",
        "Least squares": "RC-WL-iQLMS and RC-WL-QRLS take every spike for the truth, and never settle.",
      },
    },
  }),
);
