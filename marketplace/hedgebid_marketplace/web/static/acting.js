// Buttons that act, and the dialog that confirms each action.

import { Unauthorized, act, hasAdminToken } from "./data.js";
import { h, note } from "./dom.js";

const subject = ({ skill, provider }) =>
  provider ? `${provider}${skill ? ` for ${skill}` : ""}` : `the skill ${skill}`;

// For each kind: the button's word, the action in full, and what it does.
const KINDS = {
  cancel: ["Cancel", ({ task }) => `Cancel ${task}`, "Its hires are told to stop. Those that have started are still paid."],
  pause: ["Pause", (on) => `Pause ${subject(on)}`, "No new hires are made until you resume it. Running hires go on."],
  resume: ["Resume", (on) => `Resume ${subject(on)}`, "Hires are made again."],
  suspend: ["Suspend", (on) => `Suspend ${subject(on)}`, "It is not hired until the time is over, or you lift the suspension."],
  lift: ["Lift", (on) => `Lift the suspension of ${subject(on)}`, "It can be hired again at once."],
};
const LENGTHS = { "10 minutes": 600, "1 hour": 3600, "1 day": 86400, "1 week": 604800 };
let name = "";

// What it does is in attributes and not in a handler, since a refresh may keep an equal, older node.
export function actionButton(market, kind, on) {
  if (!market.acts) return null;
  const [word, title] = KINDS[kind];
  const about = { "data-action": JSON.stringify({ kind, ...on }), "aria-label": title(on) };
  return h("button.quiet", { type: "button", ...about }, word);
}

export function confirmAction(button, done) {
  const action = JSON.parse(button.dataset.action);
  const [, title, effect] = KINDS[action.kind];
  const field = (label, input) => h("label", h("span", label), input);
  const why = h("input", { maxlength: 200 });
  const who = h("input", { maxlength: 60, value: name });
  const length = h("select", Object.entries(LENGTHS).map(([text, value]) => h("option", { value }, text)));
  const token = h("input", { type: "password", autocomplete: "off" });
  const unlock = h("div", field("Admin token", token), note(h("code", "hedgebid admin token"), " prints it. It is kept until you reload."));
  unlock.hidden = hasAdminToken();
  const problem = h("p.owes", { role: "alert" });
  const confirm = h("button", "Confirm");
  const onsubmit = async (event) => {
    event.preventDefault();
    confirm.disabled = true;
    name = who.value.trim();
    const seconds = action.kind === "suspend" ? +length.value : undefined;
    try {
      await act({ ...action, seconds, name, why: why.value.trim() }, token.value.trim());
      dialog.close();
      done(title(action));
    } catch (error) {
      const locked = error instanceof Unauthorized;
      problem.textContent = locked ? "That is not this auctioneer's admin token." : `Not done: ${error.message}`;
      unlock.hidden &&= !locked;
      confirm.disabled = false;
      (locked ? token : confirm).focus();
    }
  };
  const dialog = h(
    "dialog",
    { "aria-label": title(action), onclose: () => dialog.remove() },
    h(
      "form.stack",
      { onsubmit },
      h("h2", `${title(action)}?`),
      note(effect),
      unlock,
      action.kind === "suspend" && field("For", length),
      field("Reason, for the record", why),
      field("Your name", who),
      problem,
      h("div.controls", confirm, h("button.quiet", { type: "button", onclick: () => dialog.close() }, "Close")),
    ),
  );
  document.body.append(dialog);
  dialog.showModal();
}
