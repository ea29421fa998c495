// Shows the view that the address names, and refreshes it while the tab can be seen.

import { confirmAction } from "./acting.js";
import * as actions from "./actions.js";
import { Unauthorized, findToken, read, tryToken } from "./data.js";
import { empty, h, note, patch } from "./dom.js";
import { count, plural } from "./format.js";
import * as ledger from "./ledger.js";
import * as overview from "./overview.js";
import * as providers from "./providers.js";
import * as skills from "./skills.js";
import * as task from "./task.js";
import * as tasks from "./tasks.js";

const VIEWS = new Map(Object.entries({ overview, tasks, task, providers, skills, ledger, actions }));
const main = document.querySelector("main");
const pulse = document.querySelector("#pulse");
const alert = document.querySelector("#alert");
const done = document.querySelector("#done");
let body, timer, opened;
let turn = 0;
// Rows hold still this long after the pointer moves over them, or a click would hit another.
const AIMING = 1500;
let aimingUntil = 0;

function address() {
  const [path, search] = location.hash.slice(2).split("?");
  const name = VIEWS.has(path) ? path : "overview";
  return { name, view: VIEWS.get(name), query: Object.fromEntries(new URLSearchParams(search)) };
}

function open() {
  const { name, view, query } = address();
  document.title = `${query.key ?? name} · hedgebid`;
  for (const tab of document.querySelectorAll("nav a"))
    tab.ariaCurrent = tab.hash.startsWith(`#/${name}`) ? "page" : null;
  body = h("div.stack");
  aimingUntil = 0;
  done.textContent = "";
  const focused = main.contains(document.activeElement) && document.activeElement;
  opened?.leave?.();
  opened = view;
  main.replaceChildren(view.controls?.(query, refresh) ?? "", body);
  // The keyboard stays on the control that it was on, or else at the top of the new view.
  if (focused) (document.getElementById(focused.id) ?? main).focus({ preventScroll: true });
  refresh();
}

async function refresh() {
  clearTimeout(timer);
  const mine = ++turn;
  const { view, query } = address();
  try {
    const market = await read("market");
    const content = await view.render(query, market);
    if (mine !== turn) return;
    if (performance.now() >= aimingUntil) patch(body, content.flat().filter(Boolean));
    showPulse(market.trouble ? "warn" : "good", [
      `${count(market.open_tasks)} in flight`,
      `${plural(market.providers_online, "provider")} online`,
      market.auctioneers.length > 1 && plural(market.auctioneers.length, "auctioneer"),
    ]);
    showAlert(market.trouble && `This auctioneer cannot take tasks: ${market.trouble}.`);
  } catch (error) {
    if (mine !== turn) return;
    if (error instanceof Unauthorized) return askForToken();
    showPulse("bad", ["not live"]);
    showAlert(`Cannot update: ${error.message}`);
  }
  if (!document.hidden) timer = setTimeout(refresh, view.EVERY ?? 1000);
}

function showPulse(tone, parts) {
  patch(pulse, [h(`span.dot.${tone}`), h("span", parts.filter(Boolean).join(" · "))]);
}

function showAlert(text) {
  alert.hidden = !text;
  if (text && alert.textContent !== text) alert.textContent = text;
}

function askForToken() {
  const input = h("input", { type: "password", "aria-label": "Token", placeholder: "Token" });
  const onsubmit = async (event) => {
    event.preventDefault();
    if (await tryToken(input.value.trim())) open();
    else showAlert("That is not this auctioneer's token.");
  };
  body = null;
  showPulse("calm", ["locked"]);
  showAlert(null);
  main.replaceChildren(
    empty(
      "This page needs the operator's token",
      note("Open the link that the auctioneer printed, or give its HEDGEBID_HTTP_TOKEN."),
      h("form.controls", { onsubmit }, input, h("button", "Open")),
    ),
  );
}

await findToken();
main.addEventListener("pointermove", ({ target }) => {
  aimingUntil = target.closest("tbody") ? performance.now() + AIMING : 0;
});
main.addEventListener("click", ({ target }) => {
  const button = target.closest("[data-action]");
  if (!button) return;
  confirmAction(button, (title) => {
    done.textContent = `Recorded: ${title}.`;
    aimingUntil = 0;
    refresh();
  });
});
addEventListener("hashchange", open);
document.addEventListener("visibilitychange", () => !document.hidden && body && refresh());
open();
