// A table from the user's disk: the server reads it, and a session of its own filters it.

import { toCsv } from "./csv.js";
import { dashboard } from "../sessions/dashboard.js";
import { button, download, field, fill, h, heading, select, setText } from "../common/dom.js";
import { jobRunner } from "./job.js";
import { client, withTemporary } from "../common/server.js";
import { times } from "../signals/simulated.js";
import { MODES, ORDERS, SIGNALS, axesOf, count, withoutExtension } from "../common/words.js";

/** In base64, this fits the server's default max_body_bytes. */
const MOST_BYTES = 6_000_000;
const CURVE_POINTS = 150;
const SPANS = [200, 1000, 5000];

function tooLarge(file) {
  return new Error(
    `This file is too large for the page (${(file.size / 1e6).toFixed(1)} MB). ` +
      "In a terminal, `quatstream run FILE --output result.csv --plot report.html` takes any size.",
  );
}

async function read(file, options) {
  if (file.size > MOST_BYTES) throw tooLarge(file);
  return client.readTable(await file.arrayBuffer(), { name: file.name, ...options }).catch((error) => {
    throw error.message.includes("max_body_bytes") ? tooLarge(file) : error;
  });
}

function filter(file, table, config, signal, advance) {
  return withTemporary(`File: ${file.name}`, config, { signal }, async (stream, session) => {
    const total = table.rows.length;
    const step = Math.max(16, Math.ceil(total / CURVE_POINTS));
    const rows = { input: table.rows, estimate: [], error: [], output: [] };
    const errors = [];
    for (let start = 0; start < total; start += step) {
      const { count, width, ...result } = await stream.process(table.rows.slice(start, start + step));
      for (const name of ["estimate", "error", "output"]) {
        rows[name].push(
          ...times(count, (n) => Array.from(result[name].subarray(n * width, (n + 1) * width))),
        );
      }
      errors.push({ at: start + count, ...stream.metrics });
      advance(start / total);
    }
    const [{ metrics }, weights] = await Promise.all([session.info(), session.weights()]);
    const whole = {
      ...metrics,
      gain_db: metrics.total_gain_db,
      mse: metrics.total_mse,
      angle_error_deg: null,
    };
    return { config: stream.config, rows, errors, weights, metrics: whole };
  });
}

/** The dashboard, with controls that choose the stretch of rows to draw. */
function results({ config, rows, errors, weights, metrics }, signal) {
  const total = rows.input.length;
  const show = () => {
    const length = Number(span.value);
    Object.assign(position, { max: total - length, disabled: length === total });
    const start = Number(position.value);
    const [input, output] = [rows.input, rows.output].map((all) => all.slice(start, start + length));
    Object.assign(board.data, {
      index: times(length, (n) => start + n),
      input,
      output,
      errors,
      weights,
      metrics,
    });
    board.redraw();
  };
  const choices = SPANS.filter((length) => length < total).map((length) => [length, `${count(length)} rows`]);
  const span = select([[total, "Whole file"], ...choices], { "aria-label": "Rows shown", onchange: show });
  const position = h("input", {
    type: "range",
    value: 0,
    "aria-label": "Position in the file",
    oninput: show,
  });
  const board = dashboard(config, signal, h(".window", span, position));
  show();
  return board.element;
}

export function showTable(main, signal, file, another) {
  let table, outcome;
  const job = jobRunner(signal);
  const [subtitle, notes, warnings, view] = [h("span"), h("ul.notes"), h("p.verdict.lines"), h("div")];
  const save = button(
    "Download CSV",
    () => {
      download(
        `${withoutExtension(file.name)}-filtered.csv`,
        toCsv(table, axesOf(outcome.config), outcome.rows),
      );
    },
    "primary",
  );

  const refilter = () =>
    job.start("Filtering", async (stop, advance) => {
      save.disabled = true;
      fill(view);
      const filtered = await filter(file, table, { mode: mode.value, signal: kind.value }, stop, advance);
      stop.throwIfAborted();
      outcome = filtered;
      fill(view, results(outcome, stop));
      save.disabled = false;
    });

  const reread = () =>
    job.start("Reading the file", async (stop) => {
      save.disabled = mode.disabled = kind.disabled = true;
      fill(view);
      const given = Object.fromEntries([...new FormData(form)].filter(([, value]) => value.trim()));
      const found = await read(file, { ...given, missing: given.missing?.trim().split(/\s+/) }).catch(
        (error) => {
          details.open ||= error.code === "bad_value";
          fill(notes);
          setText(warnings, "");
          setText(subtitle, "");
          throw error;
        },
      );
      stop.throwIfAborted();
      table = found;
      describe(table);
      refilter();
    });

  function describe({ groups, chosen, signal: likely, rows }) {
    const option = ([value, text]) => h("option", { value }, text);
    const isChosen = ({ names }) => names.join("\0") === chosen.join("\0");
    const current = groups.find((one) => one.columns === columns.value) ?? groups.find(isChosen);
    const own = current
      ? []
      : [[columns.value, chosen.every(Boolean) ? chosen.join(", ") : "Unnamed columns"]];
    fill(group, [...own, ...groups.map((one) => [one.columns, one.names.join(", ")])].map(option));
    group.value = current?.columns ?? columns.value;
    const kinds = likely === "vector" ? ["vector"] : ["orientation", "quaternion"];
    fill(
      kind,
      kinds.map((name) => option([name, SIGNALS[name]])),
    );
    kind.value = likely;
    choices.hidden = mode.disabled = kind.disabled = false;
    const others = groups.length > 1 ? ` It is one of ${groups.length} signals in the file.` : "";
    const names = chosen.every(Boolean) ? chosen.join(", ") : `${chosen.length} unnamed columns`;
    setText(warnings, table.warnings.join("\n"));
    setText(subtitle, `${count(rows.length)} ${rows.length === 1 ? "row" : "rows"} of ${names}.${others}`);
    fill(
      notes,
      table.notes.map((note) => h("li", note)),
    );
  }

  const columns = h("input", { name: "columns", placeholder: "Found by their names", autocomplete: "off" });
  const group = select([], {
    onchange() {
      columns.value = group.value;
      reread();
    },
  });
  const mode = select(
    ["denoise", "predict"].map((name) => [name, MODES[name]]),
    { onchange: refilter },
  );
  const kind = select([], { onchange: refilter });
  const choices = h(
    ".choices",
    { hidden: true },
    field("Signal", group),
    field("Task", mode),
    field("Treat as", kind),
  );
  const form = h(
    "form.options",
    {
      onsubmit(event) {
        event.preventDefault();
        reread();
      },
    },
    field("Columns", columns, "--columns: names or numbers, as in 2,3,4"),
    field(
      "Missing values",
      h("input", { name: "missing", autocomplete: "off" }),
      "--missing: as in 99999; * is any text",
    ),
    field(
      "Decimal mark",
      select(
        [
          ["", "Found from the file"],
          ["point", "Point"],
          ["comma", "Comma"],
        ],
        { name: "decimal" },
      ),
      "--decimal",
    ),
    field("Four unnamed values", select(Object.entries(ORDERS), { name: "order" }), "--order"),
    h("button", "Read again"),
  );
  const details = h("details", h("summary", "How the file was read"), notes, form);
  fill(
    main,
    heading(file.name, subtitle, save, another),
    job.element,
    warnings,
    h("section.card", choices, details),
    view,
  );
  reread();
}
