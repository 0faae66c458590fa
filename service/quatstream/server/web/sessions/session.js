// One session, live: its charts and its controls.

import { dashboard } from "./dashboard.js";
import { sendTestSignal, startsAtOnce, takesTestSignal } from "./demo.js";
import { button, download, fill, h, heading, setText } from "../common/dom.js";
import { confirmDelete, confirmReset, openTuning } from "./forms.js";
import { BASE_URL, client, explain, hasKey } from "../common/server.js";
import { testSignal } from "../signals/simulated.js";
import { restarter, sleep } from "../common/timing.js";
import { count, describe } from "../common/words.js";

const SAMPLE_FIELDS = ["index", "input", "desired", "output"];
const SAMPLES_SHOWN = 500;
const ERRORS_SHOWN = 600;
const LONG_WEIGHTS_EVERY_MS = 2000;

function keepLast(list, most, more) {
  list.push(...more);
  list.splice(0, list.length - most);
}

function absorb(data, view) {
  const { metrics, next_seq: at } = view;
  // After a crash the server may go back to its checkpoint; after a reset its count does.
  if (at <= data.index.at(-1)) for (const name of SAMPLE_FIELDS) data[name] = [];
  if (at < data.errors.at(-1)?.at || metrics.samples < data.metrics?.samples) data.errors.length = 0;
  const seen = view.index.filter((index) => index <= data.index.at(-1)).length;
  for (const name of SAMPLE_FIELDS) {
    keepLast(data[name], SAMPLES_SHOWN, view[name]?.slice(seen) ?? []);
  }
  if (metrics.mse !== null && at !== data.errors.at(-1)?.at)
    keepLast(data.errors, ERRORS_SHOWN, [{ at, ...metrics }]);
  data.metrics = metrics;
  data.weights = view.weights ?? data.weights;
}

function curlExample({ id, config }) {
  const [input, desired] = testSignal(config, 0, 1).map((rows) =>
    rows.map((row) => row.map((v) => +v.toFixed(2))),
  );
  const key = hasKey ? ' -H "Authorization: Bearer $KEY"' : "";
  return `curl${key} -d '${JSON.stringify({ input, desired })}' ${BASE_URL}/v1/sessions/${id}/samples`;
}

/** Builds the view of one life of a session. Returns the function that takes each message about it. */
function build(main, session, first, signal) {
  let info = first;
  let feeding = false;
  let fed = false;
  let fetchingWeights = false;
  const name = info.label || info.id;
  const problem = h("p.problem", { role: "alert" });
  const report = (error) => setText(problem, explain(error));
  const act = (job) => () => job().then(() => setText(problem, ""), report);
  const restartFeed = restarter(signal);
  const toggleFeed = () =>
    restartFeed(async (stop) => {
      [feeding, fed] = [!feeding, true];
      setText(problem, "");
      show();
      if (!feeding) return;
      await sendTestSignal(session, stop).catch((error) => {
        if (stop.aborted) return;
        if (error.code === "taken_over") fed = false;
        feeding = false;
        report(error);
        show();
      });
    });
  const save = async () => download(`${info.id}.json`, new Blob([JSON.stringify(await session.snapshot())]));

  const state = h("span.pill");
  const summary = h("span");
  const feed = button("", toggleFeed);
  const freeze = button(
    "",
    act(() => session.update({ adapt: !info.config.adapt })),
  );
  const thinning = h("p.hint");
  const board = dashboard(info.config, signal, thinning);
  const waiting = h(
    "section.card.notice",
    h("h2", "Waiting for samples"),
    h("p.muted", "They are drawn as they arrive. Send some from a program, a phone, or a terminal:"),
    h("pre", { tabindex: 0 }, curlExample(info)),
  );
  const actions = [
    feed,
    button("Tune", () => openTuning(session, info.config)),
    freeze,
    button("Reset", () => confirmReset(session)),
    button("Export", act(save)),
    button("Delete", () => confirmDelete(info.id, name, () => (location.hash = "#/"))),
  ];

  function show(lost = false) {
    const live = info.streaming || feeding;
    setText(state, lost ? "Reconnecting" : `${live ? "Live" : "Idle"}${info.config.adapt ? "" : ", frozen"}`);
    state.className = `pill ${lost ? "bad" : live ? "good" : ""}`;
    setText(summary, describe(info.config));
    setText(freeze, info.config.adapt ? "Freeze" : "Unfreeze");
    setText(feed, feeding ? "Stop the test signal" : "Send a test signal");
    feed.className = feeding ? "plain" : "primary";
    feed.hidden = !fed && (info.streaming || !takesTestSignal(info));
    const { index } = board.data;
    const spacing = Math.round((index.at(-1) - index[0]) / (index.length - 1));
    setText(thinning, spacing > 1 ? `About one sample in ${count(spacing)} is drawn; all are filtered.` : "");
    waiting.hidden = feeding || index.length > 0;
    board.element.classList.toggle("no-samples", !waiting.hidden);
    board.element.hidden = !waiting.hidden && info.next_seq === 0;
  }

  /** Long weights are not in the updates. */
  async function fetchWeights() {
    fetchingWeights = true;
    const at = info.metrics.samples;
    board.data.weights = await session.weights().catch(() => board.data.weights);
    board.redraw();
    await sleep(LONG_WEIGHTS_EVERY_MS);
    fetchingWeights = false;
    if (info.metrics.samples !== at && !signal.aborted) fetchWeights();
  }

  document.title = `${name} · quatstream`;
  const hadFocus = main.contains(document.activeElement);
  fill(main, heading(name, [state, summary], actions), problem, waiting, board.element);
  if (hadFocus) main.querySelector("h1").focus();
  if (startsAtOnce(info.id)) toggleFeed();
  return (message) => {
    if (message.type === "disconnected") return show(true);
    info = message;
    absorb(board.data, info);
    if (info.weights === null && !fetchingWeights) fetchWeights();
    show();
    board.redraw();
  };
}

export async function showSession(main, signal, id = "") {
  const restart = restarter(signal);
  let uid, take;
  fill(main, heading(id, "Opening the session…"));
  while (!signal.aborted) {
    try {
      const session = client.session(id.replaceAll("%3A", ":"));
      for await (const message of session.watch({ signal })) {
        if (message.type === "hello" && message.uid !== uid) {
          uid = message.uid;
          take = restart((life) => build(main, session, message, life));
        }
        take(message);
      }
    } catch (error) {
      if (error.code === "unreachable") continue;
      const gone = error.code === "session_not_found";
      const why = gone ? "It may have been deleted, or have expired." : explain(error);
      const back = h("a.button", { href: "#/" }, "All sessions");
      return restart(() =>
        fill(main, heading(gone ? "No such session" : "This session cannot be shown", why, back)),
      );
    }
  }
}
