import { read } from "./data.js";
import { card, empty, h, link, note, pager, table } from "./dom.js";
import { badge, moment } from "./format.js";

export const EVERY = 2000;

export async function render(query, market) {
  const { actions, more } = await read("actions", query);
  const how = market.acts
    ? note("Act with the buttons beside a task, skill or provider, or with ", h("code", "hedgebid admin"), ".")
    : note("This page only reads. Set HEDGEBID_HTTP_ADMIN_TOKEN to act here, or use ", h("code", "hedgebid admin"), ".");
  if (!actions.length) return [empty("No operator has acted yet", how)];
  const what = (action) => [
    action.kind === "cancel" ? link(action.text, "task", { key: action.target }) : action.text,
    action.why && h("p.said.dim", action.why),
  ];
  const columns = [
    ["Time", (action) => moment(action.at), "dim.wide"],
    ["Who", (action) => action.who, "name"],
    ["What", what, "words"],
    ["State", (action) => badge(action.state)],
  ];
  return [card("What operators did", table(columns, actions), how), pager("actions", query, more && actions.at(-1).id)];
}
