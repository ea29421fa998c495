import { actionButton } from "./acting.js";
import { bars } from "./charts.js";
import { read } from "./data.js";
import { card, empty, h, link, note } from "./dom.js";
import { badge, percent, plural, rough, seconds } from "./format.js";

export const EVERY = 2000;

export async function render(_query, market) {
  const skills = await read("skills");
  if (!skills.length)
    return [empty("No skills yet", note("A skill appears when it is first offered or asked for."))];
  return skills.map((skill) => ofSkill(skill, market));
}

function ofSkill(row, market) {
  const { skill } = row;
  const versus = (title, { predicted, actual }, format, full) =>
    bars(title, [["Predicted", predicted, "calm"], ["Actual", actual, "busy"]], format, full);
  const counts = h(
    "span.aside",
    link(plural(row.tasks, "task"), "tasks", { skill }),
    " · ",
    link(`${plural(row.providers_online, "provider")} online`, "providers", { skill }),
    market.auctioneers.length > 1 && row.auctioneer && ` · served by ${row.auctioneer}`,
  );
  return card(
    [skill, row.paused && badge("paused"), counts, actionButton(market, row.paused ? "resume" : "pause", { skill })],
    row.compared > 0 &&
      h(
        "div.columns.three",
        versus("Result by the deadline", row.success, percent, 1),
        versus("Mean spend", row.spend, rough),
        versus("Mean time to a result", row.latency, seconds),
      ),
    note(
      row.compared ? `Over the last ${plural(row.compared, "planned task")}.` : "No planned task to compare.",
      row.unawarded > 0 && ` ${plural(row.unawarded, "recent task")} went unawarded.`,
    ),
  );
}
