import { actionButton } from "./acting.js";
import { bars } from "./charts.js";
import { read } from "./data.js";
import { card, empty, h, link, note, table } from "./dom.js";
import { NONE, badge, moment, money, moneyLike, percent, plural, rough, seconds, tone } from "./format.js";
import { taskTable } from "./tasks.js";
import { timeline } from "./timeline.js";

export const EVERY = 500;

export async function render({ key = "" }, market) {
  const task = await read("task", { key });
  if (!task) return [empty("No such task", note(link("Search the tasks", "tasks", { text: key })))];
  const top = [summary(task, market), chain(task)];
  if (task.fault) return [...top, empty("It was set aside", h("p.said", task.fault), note("The ledger keeps its payments."))];
  if (task.forgotten) return [...top, empty("Its bids and result have expired", note("The ledger keeps its payments."))];
  return [
    ...top,
    task.plan.length > 0 && card("The plan, and what happened", timeline(task), plan(task)),
    h(
      "div.columns",
      h("div.stack", why(task), bids(task)),
      h("div.stack", events(task), result(task)),
    ),
  ];
}

function chain({ chain, steps }) {
  const spent = steps.reduce((sum, step) => sum + step.spent, 0);
  return chain && card([`The steps of the chain ${chain}`, h("span.aside", `spent ${money(spent)}`)], taskTable(steps));
}

function summary(task, market) {
  const cancel = ["bidding", "running"].includes(task.status) && actionButton(market, "cancel", { task: task.key });
  const facts = [
    ["Skill", link(task.skill, "tasks", { skill: task.skill })],
    ["Submitted", moment(task.submitted_at)],
    ["Winner", task.winner ?? NONE],
    ["Time", seconds(task.elapsed ?? (task.fault ? null : task.age))],
    ["Deadline", task.deadline && seconds(task.deadline)],
    ["Value", task.value != null ? money(task.value) : null],
    ["Max price", task.max_price != null ? money(task.max_price) : null],
    ["Budget", task.budget != null ? money(task.budget) : null],
    [task.settled === false ? "Spent so far" : "Spent", money(task.spent)],
    ["Cost of delay", task.delay_cost ? `${money(task.delay_cost)} a second` : null],
    ["Rounds", task.rounds > 1 ? task.rounds : null],
    ["Class", task.task_class],
    ["Mechanism", task.mechanism],
    ["Trace", task.traceparent?.split("-")[1]],
  ].filter(([, value]) => value != null);
  return card(
    null,
    h("div.title", h("h1", h("span", task.key), badge(task.status)), cancel),
    task.description && h("p.said", task.description),
    task.detail && h(`p.said.callout.${tone(task.status)}`, task.detail),
    task.waited && h("p.callout.calm", task.waited),
    task.premium && h("p.callout.warn", task.premium),
    h("dl.facts", facts.map(([name, value]) => h("div", h("dt", name), h("dd", value)))),
  );
}

function plan(task) {
  const price = moneyLike(task.plan.map((step) => step.price));
  const columns = [
    ["Provider", (step) => step.provider, "name"],
    ["Chance of hire", (step) => percent(step.hire_probability), "num.wide"],
    ["Planned", (step) => seconds(step.planned_at), "num.wide"],
    ["Hired", (step) => seconds(step.hired_at), "num"],
    ["Ended", (step) => seconds(step.ended_at), "num.wide"],
    ["Bid", (step) => money(step.bid), "num.wide"],
    ["Price", (step) => price(step.price), "num.wide"],
    ["Paid", (step) => (step.paid_at == null ? NONE : price(step.paid)), "num"],
    ["State", (step) => badge(step.state, step.state === "dropped" ? "never hired" : step.state)],
  ];
  const early = task.plan.some((step) => step.hired_at != null && step.hired_at < step.planned_at - 0.001);
  return [table(columns, task.plan), early && note("When a hire drops out, the rest of the plan moves forward.")];
}

function why({ why, comparison, plan, mechanism }) {
  if (!why) return null;
  const versus = (title, field, format, full) =>
    bars(
      title,
      [
        ["This plan", comparison.plan[field], "busy"],
        [`${comparison.single.provider} alone`, comparison.single[field], "calm"],
      ],
      format,
      full,
    );
  return card(
    "Why this plan",
    h("p", why),
    comparison &&
      plan.length > 1 && [
        versus("Chance of a result in time", "success", percent, 1),
        versus(`Expected value, less ${mechanism === "posted" ? "spend" : "virtual cost"}`, "surplus", rough),
        mechanism !== "posted" && note("A virtual cost is a bid plus the markup that makes honest bidding pay."),
      ],
  );
}

function bids(task) {
  const columns = [
    ["Provider", (bid) => bid.provider, "name"],
    ["Bid", (bid) => money(bid.cost), "num"],
    ["At", (bid) => seconds(bid.at), "num.wide"],
    ["Fate", (bid) => badge(bid.fate)],
  ];
  return card(
    "Bids",
    task.bids.length ? table(columns, task.bids) : note("None."),
    task.bidders > task.bids.length && note(`There were ${task.bidders} bids. Standing bids are kept only if they are planned.`),
    task.passes.length > 0 && note(`Passed: ${task.passes.join(", ")}`),
  );
}

function events(task) {
  const row = ({ at, kind, text }) =>
    h(
      "li",
      h("span.num.dim", seconds(at)),
      h(`span.dot.${tone(kind === "ended" ? text : kind)}`),
      h("b", kind),
      h("span.said", text),
    );
  return card("Events", h("ol.events", task.events.map(row)));
}

function result({ result }) {
  if (!result) return null;
  const shown = result.text == null ? ", not text" : result.cut ? ", of which this is the start" : "";
  return card(
    "Result",
    result.text ? h("pre.said", result.text) : null,
    note(plural(result.size, "byte") + shown),
  );
}
