import { read } from "./data.js";
import { card, empty, h, link, note, pager, table } from "./dom.js";
import { moment } from "./format.js";

export async function render(query) {
  const { balances, more_balances, entries, more } = await read("ledger", query);
  if (!balances.length)
    return [empty("Nobody has been paid yet", note("A hire is paid when its provider starts."))];
  const account = (name) => link(name, "ledger", { account: name });
  const amount = (row) => h(row.amount.startsWith("-") ? "span.owes" : "span", row.amount);
  const cause = (entry) =>
    entry.task
      ? [entry.kind === "refund" && "refund: ", link(entry.task, "task", { key: entry.task })]
      : h("span.said", entry.note ? `${entry.kind}: ${entry.note}` : entry.kind);
  const party = (side) => (entry) => account(entry.side === side ? entry.account : entry.counterparty);
  const columns = [
    ["Time", (entry) => moment(entry.at), "dim.wide"],
    ["From", party("debit"), "name"],
    ["To", party("credit"), "name"],
    ["Amount", amount, "num"],
    ["For", cause, "id.wide"],
    ["For", (entry) => (entry.task ? link(entry.kind, "task", { key: entry.task }) : entry.kind), "narrow"],
  ];
  const title = query.account
    ? [`Transfers of ${query.account}`, h("span.aside", link("Show all", "ledger"))]
    : "Transfers";
  return [
    h(
      "div.columns.sidebar",
      card(
        "Balances",
        table([["Account", (row) => account(row.account), "name"], ["Balance", amount, "num"]], balances),
        more_balances && note("These are the largest. ", h("code", "hedgebid ledger"), " lists them all."),
      ),
      h(
        "div.stack",
        card(title, entries.length ? table(columns, entries) : note("None.")),
        pager("ledger", query, more && entries.at(-1).id),
      ),
    ),
  ];
}
