// The dialogs that create, tune, reset and delete a session.

import { field, h, openDialog, select } from "../common/dom.js";
import { client } from "../common/server.js";
import { MODES, ORDERS, SIGNALS, hasTwoSignals } from "../common/words.js";

const STEP_HINT = 'How fast it learns: "auto", or a number such as 0.01.';

/** Text that is no number goes to the server as it is, and the server's answer names the rule. */
function number(text) {
  const value = Number(text.replace(",", "."));
  return text.trim() && Number.isFinite(value) ? value : text.trim().toLowerCase();
}

const input = (name, value, attributes) => h("input", { name, value, autocomplete: "off", ...attributes });
const whole = (name, value) => input(name, value, { type: "number", min: 1, required: true });

export function openNewSession() {
  const algorithms = select([], { name: "algorithm" });
  algorithms.append(h("option", { value: "" }, "The default"));
  // Without the list, the default can still be chosen.
  client.algorithms().then(
    (found) => algorithms.append(...found.map(({ name, title }) => h("option", { value: name }, title))),
    () => {},
  );
  const horizon = field("Samples ahead", whole("horizon", 1));
  const inputs = field("Input signals", whole("inputs", 1));
  const hint = h("span");
  const onchange = () => {
    const twoSignals = hasTwoSignals({ mode: mode.value });
    [horizon.hidden, inputs.hidden] = [mode.value !== "predict", !twoSignals];
    hint.textContent = twoSignals ? "Takes an input and a desired signal." : "Takes one signal.";
  };
  const mode = select(Object.entries(MODES), { name: "mode", onchange });
  onchange();
  const content = [
    field("Name", input("label", "", { maxlength: 200, placeholder: "Optional" })),
    h(
      ".pair",
      field("Task", mode, hint),
      field("Signal", select(Object.entries(SIGNALS), { name: "signal" })),
    ),
    h(
      "details",
      h("summary", "More settings"),
      h(
        ".pair",
        field("Id", input("id", "", { placeholder: "Made up if empty" }), "Programs use it in the address."),
        field("Algorithm", algorithms),
        field("Taps", whole("taps", 8), "How many past samples it looks at."),
        field("Step size", input("step_size", "auto"), STEP_HINT),
        field("Order of four values", select(Object.entries(ORDERS), { name: "order" })),
        horizon,
        inputs,
      ),
    ),
  ];
  openDialog("New session", content, "Create", async (form) => {
    const fields = Object.fromEntries([...form].filter(([, value]) => value !== ""));
    if (horizon.hidden) delete fields.horizon;
    if (inputs.hidden) delete fields.inputs;
    for (const name of ["taps", "step_size", "horizon", "inputs"]) fields[name] &&= number(fields[name]);
    location.hash = `#/sessions/${(await client.createSession(fields)).id}`;
  });
}

export function openTuning(session, config) {
  const content = [
    h("p.muted", "Changes apply from the next sample on, even in mid-stream."),
    field("Step size", input("step_size", config.step_size, { required: true }), STEP_HINT),
    field(
      "Leakage",
      input("leakage", config.leakage, { required: true, inputmode: "decimal" }),
      "The share of the weights that fades at each sample, from 0 to below 1.",
    ),
  ];
  openDialog("Tune the filter", content, "Apply", (form) =>
    session.update({ step_size: number(form.get("step_size")), leakage: number(form.get("leakage")) }),
  );
}

export function confirmReset(session) {
  const warning = h(
    "p.muted",
    "The filter forgets all that it has learned and starts afresh. Its settings stay.",
  );
  openDialog("Reset this session?", warning, "Reset", () => session.reset(), "danger");
}

export function confirmDelete(id, name, then) {
  const warning = h("p.muted", h("b", name), " and all that it has learned will be gone for good.");
  const remove = () => client.session(id).delete().then(then);
  openDialog("Delete this session?", warning, "Delete", remove, "danger");
}
