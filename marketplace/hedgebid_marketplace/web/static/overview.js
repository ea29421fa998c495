// The first view: is the market healthy, what changed, and what did hedging buy?

import { actionButton } from "./acting.js";
import { read } from "./data.js";
import { card, h, href, link, note, patch, table } from "./dom.js";
import { NONE, badge, count, percent, plural, rough, seconds } from "./format.js";
import { FIRST_STEPS, taskTable } from "./tasks.js";
import { Trend } from "./trend.js";

export const EVERY = 3000;
const NEWEST = 5;
const SPANS = ["hour", "day", "week"];
const OUTCOMES = { completed: 2, expired: 1, failed: 6, unawarded: 5, cancelled: 7, unreadable: 3 };

// The charts keep their state between refreshes, so they are built once for each visit.
let shown;

const spanOf = (query) => (SPANS.includes(query.span) ? query.span : "hour");

export function controls(query) {
  const { skill } = query;
  const open = (since, until) => (location.hash = href("tasks", { skill, since, until }));
  const trend = (title, format, series, options) => new Trend(title, format, series, open, options);
  const outcomes = Object.entries(OUTCOMES).map(([name, colour]) => [name, colour, (data) => data.outcomes[name]]);
  const trends = [
    trend("Tasks by outcome", count, outcomes, { stacked: true, whole: true }),
    trend("Time to a result", seconds, [
      ["median", 0, (data) => data.median],
      ["99th percentile", 1, (data) => data.p99],
    ]),
    trend("Spend", rough, [
      ["first hires", 0, (data) => data.spent.map((all, at) => all - data.backup_spend[at])],
      ["backups", 1, (data) => data.backup_spend],
    ], { stacked: true }),
    trend("Tasks waiting", count, [["at most", 3, (data) => data.waiting]], { whole: true }),
    trend("Places", rough, [
      ["in use", 0, (data) => data.running],
      ["offered", 7, (data) => data.places],
    ]),
  ];
  const onchange = ({ target }) => (location.hash = href("overview", { ...query, skill: target.value }));
  const choice = h("select", { id: "skill", "aria-label": "Skill", onchange });
  const spans = SPANS.map((span) => {
    const current = span === spanOf(query) ? "true" : null;
    return h("a", { id: span, href: href("overview", { skill, span }), "aria-current": current }, `Last ${span}`);
  });
  shown = { trends, choice, summary: h("div.stack") };
  fillChoice(choice, skill, []);
  return h(
    "div.stack",
    h("div.controls", choice, h("div.segments", spans)),
    shown.summary,
    h("div.trends", trends.map(({ node }) => node)),
  );
}

export function leave() {
  shown?.trends.forEach((trend) => trend.destroy());
}

export async function render(query, market) {
  const mine = shown;
  const data = await read("overview", { skill: query.skill ?? "", span: spanOf(query) });
  const { tasks } = await read("tasks", { skill: query.skill ?? "" });
  if (mine !== shown) return [];
  fillChoice(mine.choice, query.skill, data.names);
  patch(mine.summary, [notices(data, market, query), totals(data)].filter(Boolean));
  mine.trends.forEach((trend) => trend.draw(data));
  return [
    note("Tasks count in the period of their submission. Click a period for its tasks, or use the arrow keys and Enter."),
    data.total.hires > 0 && hedging(data.total),
    data.skills.length > 0 && skills(data.skills, market, query),
    tasks.length > 0 && card("Newest tasks", taskTable(tasks.slice(0, NEWEST))),
  ];
}

function fillChoice(choice, skill, names) {
  const all = skill && !names.includes(skill) ? [...names, skill] : names;
  patch(choice, [h("option", { value: "" }, "All skills"), ...all.map((name) => h("option", name))]);
  choice.value = skill ?? "";
}

const tiles = (...pairs) =>
  h("dl.tiles", pairs.map(([name, value, more]) => h("div", h("dt", name), h("dd", value, more && h("small", more)))));

const share = (part, whole) => (whole ? percent(part / whole) : NONE);

function totals({ total, names }) {
  if (!names.length) return card("No tasks yet", note("Try these, each in its own terminal:"), h("pre", FIRST_STEPS));
  return card(
    null,
    tiles(
      ["Tasks", count(total.tasks)],
      ["Completed", share(total.completed, total.tasks)],
      ["Median time", seconds(total.median)],
      ["99th percentile", seconds(total.p99)],
      ["Spent", rough(total.spent)],
    ),
  );
}

function notices(data, market, query) {
  const concerns = (skill) => !skill || !query.skill || skill === query.skill;
  const lines = [
    market.set_aside > 0 &&
      h("p.callout.bad", link(`${plural(market.set_aside, "task")} set aside`, "tasks", { status: "unreadable" }), " as unreadable."),
    market.pauses
      .filter((pause) => concerns(pause.skill))
      .map(({ who, text, why, skill, provider }) =>
        h("p.callout.warn", `${who} paused ${text}${why ? `: ${why}` : "."} `, actionButton(market, "resume", { skill, provider })),
      ),
    data.suspended.map(({ skill, provider, why }) =>
      h("p.said.callout.bad", `${provider} is suspended from ${skill}: ${why} `, actionButton(market, "lift", { skill, provider })),
    ),
    data.skills.flatMap(({ skill, advice }) =>
      advice.map(({ lacks, text }) => h("p.callout.warn", h("b", `${skill} lacks ${lacks}. `), text)),
    ),
  ].flat().filter(Boolean);
  return lines.length > 0 && card("To look into", lines);
}

function hedging(total) {
  return card(
    "What hedging bought",
    tiles(
      ["Won by a backup", count(total.backup_wins), `${share(total.backup_wins, total.completed)} of results`],
      ["Backups cost", rough(total.backup_spend), `${share(total.backup_spend, total.spent)} of spend`],
      ["Paid above the bids", rough(total.above_bids), `${share(total.above_bids, total.spent)} of spend`],
      ["Hires for each task", rough(total.hires / total.tasks)],
    ),
  );
}

function skills(rows, market, query) {
  const paused = (skill) => market.pauses.some((pause) => pause.skill === skill && !pause.provider);
  const name = (row) => [
    link(row.skill, "overview", { ...query, skill: row.skill }),
    paused(row.skill) && [" ", badge("paused")],
  ];
  const columns = [
    ["Skill", name, "name"],
    ["Tasks", (row) => link(count(row.tasks), "tasks", { skill: row.skill }), "num"],
    ["Completed", (row) => share(row.completed, row.tasks), "num"],
    ["Backups won", (row) => count(row.backup_wins), "num.wide"],
    ["Spent", (row) => rough(row.spent), "num.wide"],
    ["Above bids", (row) => rough(row.above_bids), "num.wide"],
    ["Waiting now", (row) => (row.load ? count(row.load.waiting) : NONE), "num.wide"],
    ["Places now", (row) => (row.load ? `${row.load.running} of ${row.load.places}` : NONE), "num.wide"],
    ["", ({ skill }) => actionButton(market, paused(skill) ? "resume" : "pause", { skill }), "num"],
  ];
  return card("By skill", table(columns, rows));
}
