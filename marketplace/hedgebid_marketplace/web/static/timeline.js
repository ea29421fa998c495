// A lane for each provider in the plan: when it was due, and when it worked.

import { ticks } from "./charts.js";
import { h } from "./dom.js";
import { seconds, tone } from "./format.js";

export function timeline(task) {
  const end = task.elapsed ?? Math.min(task.age, task.deadline);
  const last = Math.max(end, ...task.plan.map((step) => step.planned_at));
  // A far deadline would squeeze everything that happened into the left edge.
  const wholeSpan = task.elapsed == null || task.deadline < 2.5 * last;
  const span = 1.02 * (wholeSpan ? Math.max(task.deadline, last) : 1.1 * last);
  const share = (time) => `${((100 * time) / span).toFixed(2)}%`;
  const mark = (classes, at, title) => h(`i.${classes}`, { title, style: { left: share(at) } });
  const bar = (colour, from, to, title) =>
    h(`i.work.${colour}`, { title, style: { left: share(from), width: share(Math.max(0, to - from)) } });
  const marks = ticks(span, 6);
  const lane = (name, ...content) => [
    h("span.name", name),
    h(
      "div.lane",
      marks.map((at) => mark("grid", at)),
      wholeSpan && mark("deadline", task.deadline, `deadline: ${seconds(task.deadline)}`),
      content,
    ),
  ];
  const waits = task.waits.filter((wait) => wait.cause !== "bids");
  const key = (classes, text) => h("span", h(`i.${classes}`), text);
  return [
    h(
      "div.timeline",
      { role: "img", "aria-label": "A timeline of the table below" },
      lane("auction", bar("calm", 0, task.planned_at, `planned at ${seconds(task.planned_at)}`)),
      waits.length > 0 && lane("waiting", waits.map((wait) => bar("warn", wait.began, wait.ended, "waiting for a place"))),
      task.plan.map((step) =>
        lane(
          step.provider,
          step.hired_at != null && bar(tone(step.state), step.hired_at, step.ended_at ?? end, step.state),
          mark("due", step.planned_at, `planned for ${seconds(step.planned_at)}`),
        ),
      ),
      h("span"),
      h("div.axis", marks.map((at) => h("span", { style: { left: share(at) } }, at ? seconds(at) : "0"))),
    ),
    h(
      "p.legend",
      key("due", "planned start"),
      task.elapsed == null && key("work.busy", "running"),
      key("work.good", "won"),
      key("work.bad", "failed"),
      key("work.calm", "cancelled"),
      wholeSpan && key("deadline", "deadline"),
    ),
  ];
}
