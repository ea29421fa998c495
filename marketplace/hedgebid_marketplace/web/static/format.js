import { h } from "./dom.js";

export const NONE = "–";
const significant = new Intl.NumberFormat("en", { maximumSignificantDigits: 3 });
const exact = new Intl.NumberFormat("en", { minimumFractionDigits: 2, maximumFractionDigits: 6 });
const optional = (format) => (value) => (value == null ? NONE : format(value));

export const count = (number) => number.toLocaleString("en");
export const plural = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;
export const money = optional((amount) => exact.format(amount));
// With as many decimals as the longest of a column needs, so that the points line up.
export function moneyLike(amounts) {
  const digits = Math.max(2, ...amounts.map((amount) => money(amount).split(".")[1].length));
  const fixed = new Intl.NumberFormat("en", { minimumFractionDigits: digits, maximumFractionDigits: digits });
  return optional((amount) => fixed.format(amount));
}
export const rough = optional((amount) => significant.format(amount));
// Rounding never turns a chance into a certainty.
export const percent = optional((share) => {
  if (share >= 0.9995 && share < 1 - 1e-12) return ">99.9%";
  return share > 0 && share < 0.0005 ? "<0.1%" : `${(100 * share).toFixed(1)}%`;
});

export const seconds = optional((time) => {
  if (time < 0.9995) return `${time < 0.01 ? +(time * 1000).toFixed(1) : Math.round(time * 1000)} ms`;
  const [size, unit] = [[172800, "d"], [7200, "h"], [180, "min"], [0, "s"]].find(([s]) => time >= s);
  return `${rough(time / { d: 86400, h: 3600, min: 60, s: 1 }[unit])} ${unit}`;
});

export function moment(epoch) {
  const date = new Date(epoch * 1000);
  const time = date.toLocaleTimeString("en-GB");
  const today = date.toDateString() === new Date().toDateString();
  const day = date.toLocaleDateString("en-GB", { day: "numeric", month: "short" });
  return h("time", { title: date.toISOString() }, today ? time : `${day} ${time}`);
}

export function period(since, until) {
  const [from, to] = [since, until].map((epoch) => new Date(epoch * 1000));
  const clock = (date) => date.toLocaleTimeString("en-GB", { timeStyle: "short" });
  return `${from.toLocaleDateString("en-GB", { day: "numeric", month: "short" })} ${clock(from)}–${clock(to)}`;
}

const TONES = {
  good: ["completed", "won", "online", "result", "in the plan", "done"],
  busy: ["bidding", "running", "answered", "hired", "streaming", "pending"],
  bad: ["failed", "refused", "declined", "unconfirmed", "absent", "suspended", "unreadable"],
  warn: ["expired", "unawarded", "unchecked", "paused", "waited"],
};

export const tone = (word) => Object.keys(TONES).find((key) => TONES[key].includes(word)) ?? "calm";
export const badge = (word, text = word) => h(`span.badge.${tone(word)}`, text);
