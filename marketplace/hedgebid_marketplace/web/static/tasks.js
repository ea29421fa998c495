import { read } from "./data.js";
import { card, empty, h, href, link, note, pager, table } from "./dom.js";
import { NONE, badge, moment, moneyLike, period, seconds } from "./format.js";

const STATUSES = ["bidding", "running", "completed", "expired", "failed", "unawarded", "cancelled", "unreadable"];
export const FIRST_STEPS =
  "hedgebid provide --name shouter --skill shout --cost 0.1 -- tr a-z A-Z\n" +
  "echo hello | hedgebid ask shout --value 5 --deadline 3 --max-price 1";
const offered = h("datalist", { id: "offered" });

export function controls(query, refresh) {
  const field = (name, label, list) => {
    const words = { "aria-label": label, placeholder: label, autocomplete: "off" };
    return h("input", { type: "search", name, list, maxlength: 200, value: query[name], ...words });
  };
  const status = h(
    "select",
    { name: "status", "aria-label": "Status" },
    h("option", { value: "" }, "Any status"),
    STATUSES.map((name) => h("option", { selected: name === query.status ? "" : null }, name)),
  );
  let pause;
  const oninput = () => {
    const asked = [...new FormData(form)].map(([name, text]) => [name, text.trim()]);
    history.replaceState(null, "", href("tasks", Object.fromEntries(asked)));
    clearTimeout(pause);
    pause = setTimeout(refresh, 150);
  };
  const form = h(
    "form.controls",
    { role: "search", oninput, onsubmit: (event) => event.preventDefault() },
    field("text", "Task id or consumer"),
    field("skill", "Skill", "offered"),
    status,
    offered,
    ["since", "until"].map((name) => h("input", { type: "hidden", name, value: query[name] })),
  );
  return form;
}

export async function render(query, market) {
  const { tasks, more } = await read("tasks", query);
  if (offered.textContent !== market.skills_offered.join(""))
    offered.replaceChildren(...market.skills_offered.map((skill) => h("option", skill)));
  const anyTime = link("Show any time", "tasks", { ...query, since: "", until: "", before: "" });
  const when = query.since && query.until && note(`Submitted ${period(query.since, query.until)}. `, anyTime);
  if (!tasks.length && Object.keys(query).length)
    return [when, empty("No task matches", note("An id may be partial; a skill must be whole."))];
  if (!tasks.length) {
    const advice = note("They appear here as they happen. Try these, each in its own terminal:");
    return [empty("No tasks yet", advice, h("pre", FIRST_STEPS))];
  }
  return [when, card(null, taskTable(tasks)), pager("tasks", query, more && tasks.at(-1).key)];
}

export function taskTable(tasks) {
  const money = moneyLike(tasks.map((task) => task.spent));
  const columns = [
    ["Submitted", (task) => moment(task.submitted_at), "dim.wide"],
    ["Task", (task) => link(task.key, "task", { key: task.key }), "id"],
    ["Skill", (task) => task.skill, "name.wide"],
    ["Status", (task) => badge(task.status)],
    ["Winner", (task) => task.winner ?? NONE, "name.wide"],
    ["Time", (task) => seconds(task.elapsed ?? (task.fault ? null : task.age)), "num"],
    ["Spent", (task) => money(task.spent), "num.wide"],
  ];
  return table(columns, tasks);
}
