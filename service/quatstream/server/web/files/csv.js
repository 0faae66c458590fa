// Results as CSV, with the columns that `quatstream run` writes.

const NUMBER = /^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$/;
const FIELDS = ["input", "estimate", "error", "output"];

/** Text that a spreadsheet shows as text and never runs, even one that splits cells at ; or a tab. */
function cell(text) {
  if (NUMBER.test(text)) return text;
  const safe = text.replace(/(^|[;\t\r\n])(?=\s*[=+@-])/g, "$1'");
  return /[",;\t\r\n]/.test(safe) ? `"${safe.replaceAll('"', '""')}"` : safe;
}

const digits = (value) => (Object.is(value, -0) ? "-0" : String(value ?? NaN));

/** `rows` holds a list of rows for each field. */
export function toCsv(table, axes, rows) {
  const lead = (text) => (table.times ? [cell(text)] : []);
  const header = [
    ...lead(table.time_name),
    ...FIELDS.flatMap((name) => axes.map((axis) => `${name}_${axis}`)),
  ];
  const lines = table.rows.map((_, n) => {
    const values = FIELDS.map((name) => Array.from(rows[name][n], digits));
    return `${[...lead(table.times?.[n]), ...values]}\n`;
  });
  return new Blob([`${header}\n`, ...lines], { type: "text/csv" });
}
