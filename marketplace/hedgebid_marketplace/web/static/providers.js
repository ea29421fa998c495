import { actionButton } from "./acting.js";
import { COLOURS, survival } from "./charts.js";
import { read } from "./data.js";
import { card, empty, h, link, note, table } from "./dom.js";
import { badge, count, moneyLike, seconds } from "./format.js";

export const EVERY = 2000;
// Each skill's curves take work, so a large market shows them for one skill at a time.
const MOST_CHARTS = 6;

export async function render(query, market) {
  const rows = await read("providers", query);
  if (!rows.length) {
    const start = h("pre", "hedgebid provide --name shouter --skill shout --cost 0.1 -- tr a-z A-Z");
    return [empty("No providers yet", note("Start one:"), start)];
  }
  const skills = [...new Set(rows.map((row) => row.skill))];
  const charted = skills.slice(0, MOST_CHARTS);
  const curves = await Promise.all(charted.map((skill) => read("curves", { skill })));
  return skills.map((skill, index) =>
    ofSkill(skill, rows.filter((row) => row.skill === skill), curves[index], market),
  );
}

// If most hires were cancelled first, only a bound is known.
function median(curve) {
  const bounded = curve?.median === null && curve.cut_short && curve.times.length;
  return bounded ? `>${seconds(curve.times.at(-1))}` : seconds(curve?.median);
}

function ofSkill(skill, rows, learned, market) {
  const curves = new Map(Object.entries(learned ?? {}));
  const drawn = rows
    .filter((row) => curves.get(row.provider)?.times.length)
    .sort((a, b) => b.hires - a.hires)
    .slice(0, COLOURS)
    .map((row) => row.provider)
    .sort();
  const swatch = (name) => h(drawn.includes(name) ? `i.swatch.c${drawn.indexOf(name)}` : "i.swatch");
  const state = (row) => [
    badge(row.online ? "online" : "offline"),
    (row.paused || row.paused_everywhere) && badge("paused"),
    row.suspended_for && badge("suspended", `suspended for ${seconds(Math.ceil(row.suspended_for))}`),
  ];
  const buttons = ({ provider, paused, paused_everywhere, suspended_for }) => [
    actionButton(market, paused || paused_everywhere ? "resume" : "pause", { skill: paused_everywhere ? "" : skill, provider }),
    actionButton(market, suspended_for ? "lift" : "suspend", { skill, provider }),
  ];
  const money = moneyLike(rows.map((row) => row.earned));
  const columns = [
    ["Provider", (row) => [swatch(row.provider), link(row.provider, "ledger", { account: row.provider })], "name"],
    ["State", state, "badges"],
    ["Hires", (row) => count(row.hires), "num.wide"],
    ["Wins", (row) => count(row.wins), "num"],
    ["Failures", (row) => count(row.failures), "num.wide"],
    ["Median", (row) => median(curves.get(row.provider)), "num.wide"],
    ["Earned", (row) => money(row.earned), "num.wide"],
    ["", buttons, "buttons"],
  ];
  let chart = note("Curves appear after the first hires.");
  if (!learned) chart = note(link("Show the learned curves", "providers", { skill }));
  else if (drawn.length)
    chart = survival(drawn.map((name, colour) => ({ name, colour, ...curves.get(name) })));
  const figure = h("div", h("h3", "Chance of no result yet, by time since the hire"), chart);
  const reasons = rows
    .filter((row) => row.suspended_because)
    .map((row) => h("p.said.callout.bad", `${row.provider} is suspended: ${row.suspended_because}`));
  return card(link(skill, "tasks", { skill }), reasons, h("div.columns.uneven", table(columns, rows), figure));
}
