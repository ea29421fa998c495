// A provider of the skill "shout", which follows docs/protocol.md. To sell your own work, change
// the constants and `work`.
//
//   npm install
//   hedgebid conform -- node provider.js
import { randomBytes } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import mqtt from "mqtt";

const SKILL = "shout";
const COST = 0.02;
const DURATION = 0.3;
const CAPACITY = 8;

async function work(payload, signal) {
  await sleep(DURATION * 1000, null, { signal });
  const bytes = Buffer.from(payload.data, payload.type === "bytes" ? "base64" : "utf8");
  return bytes.toString().toUpperCase();
}

const { HEDGEBID_URL: url, HEDGEBID_USER: name, HEDGEBID_PASSWORD: password } = process.env;
if (!url || !name) {
  console.error("set HEDGEBID_URL, HEDGEBID_USER and HEDGEBID_PASSWORD");
  process.exit(2);
}
const me = `${name}/${randomBytes(8).toString("hex")}`;
const presence = `hedgebid/up/${me}/presence`;
const encode = (message) => JSON.stringify({ v: 1, ...message });
const now = () => performance.now() / 1000;

const client = mqtt.connect(url, {
  username: name,
  password,
  clientId: randomBytes(16).toString("hex"),
  keepalive: 5,
  resubscribe: false,
  queueQoSZero: false,
  will: { topic: presence, payload: encode({ kind: "goodbye" }) },
});

const deals = new Map(); // by task: its state, its deadline, and whether its work began
const closed = new Map(); // by task: whether its work began
const unanswered = new Map(); // by "task kind"
let epoch = 0;
let draining = false;

function send(message) {
  const topic = message.task ? `hedgebid/up/${me}/provider/${SKILL}` : presence;
  client.publish(topic, encode(message));
}

function repeat(message, until = Infinity) {
  unanswered.set(`${message.task} ${message.kind}`, { message, until, wait: 0.5, due: now() + 0.5 });
  send(message);
}

function answered(task, ...kinds) {
  for (const kind of kinds) unanswered.delete(`${task} ${kind}`);
}

function greet() {
  answered(undefined, "hello");
  const waiting = [...unanswered.values()];
  repeat({ kind: "hello", skills: draining ? [] : [SKILL] });
  for (const { message } of waiting) send(message);
}

// Returns whether the work ever began.
function close(task) {
  const deal = deals.get(task);
  deal?.abort?.abort();
  deals.delete(task);
  answered(task, "bid", "result", "failure");
  closed.set(task, Boolean(deal?.abort || closed.get(task)));
  if (closed.size > 10_000) closed.delete(closed.keys().next().value);
  return closed.get(task);
}

async function start(deal, { task, payload, max_result }) {
  deal.state = "working";
  deal.abort = new AbortController();
  answered(task, "bid");
  repeat({ kind: "started", task }, deal.ends + 3600);
  let answer;
  try {
    const data = (await work(payload, deal.abort.signal)).toWellFormed();
    answer = { kind: "result", task, result: { type: "text", data } };
    const tooLong = Buffer.byteLength(encode(answer)) > 2 * max_result + 65536;
    if (tooLong || Buffer.byteLength(data) > max_result) throw new Error("the result is too large");
  } catch (error) {
    answer = { kind: "failure", task, error: String(error).slice(0, 2000).toWellFormed() };
  }
  if (deal.abort.signal.aborted) return;
  deal.state = "answered";
  deal.ends += 3600;
  repeat(answer, deal.ends);
}

const aboutTasks = {
  call({ task, deadline }, deal) {
    if (typeof deadline !== "number") return;
    const bid = { kind: "bid", task, cost: COST, duration: DURATION };
    const held = [...deals.values()].filter(({ state }) => state !== "answered").length;
    if (deal) {
      if (deal.state === "offered") send(bid);
    } else if (closed.has(task) || draining) {
      send({ kind: "pass", task });
    } else if (held >= CAPACITY) {
      send({ kind: "pass", task, busy: true });
    } else {
      deals.set(task, { state: "offered", ends: now() + deadline });
      repeat(bid);
    }
  },
  hire(hire, deal) {
    const { task, payload, deadline } = hire;
    if (typeof payload?.data !== "string" || typeof deadline !== "number") return;
    if (deal?.abort || closed.get(task)) return send({ kind: "started", task });
    if (deal) deal.ends = Math.min(deal.ends, now() + deadline);
    if (deal?.ends > now()) return start(deal, hire);
    close(task);
    send({ kind: "decline", task, reason: "no open bid" });
  },
  payment({ task }) {
    answered(task, "started");
  },
  release({ task }, deal) {
    if (deal?.state !== "working") close(task);
  },
  cancel({ task, void: unpaid }) {
    if (unpaid) answered(task, "started");
    send({ kind: "stopped", task, started: close(task) });
  },
};

client.on("message", (_topic, data) => {
  let message;
  try {
    message = JSON.parse(data);
  } catch {
    return;
  }
  if (message?.v !== 1) return;
  const { kind, task } = message;
  if (kind === "roll_call") return greet();
  if (kind === "refusal") return console.error("refused:", JSON.stringify(message));
  if (kind === "welcome") {
    if (!draining && unanswered.has("undefined hello")) console.log(`${name} is ready`);
    return answered(undefined, "hello");
  }
  if (typeof kind !== "string" || !Object.hasOwn(aboutTasks, kind)) return;
  if (typeof task !== "string" || !Number.isInteger(message.epoch)) return;
  if (message.epoch < epoch && kind !== "payment") return;
  epoch = Math.max(epoch, message.epoch);
  aboutTasks[kind](message, deals.get(task));
});

client.on("connect", () => {
  client.stream.setNoDelay?.(true);
  const topics = [`hedgebid/down/${me}`, "hedgebid/market", `hedgebid/calls/${SKILL}`];
  client.subscribe(topics, (error) => {
    if (error) return console.error(error.message);
    greet();
    // The answer tells of any cancel that was missed.
    for (const [task, { state, ends }] of deals) {
      if (state === "working") repeat({ kind: "started", task }, ends + 3600);
    }
  });
});
client.on("error", (error) => console.error(`broker: ${error.message || error.code}`));

const clock = setInterval(() => {
  for (const [task, deal] of deals) if (now() >= deal.ends) close(task);
  for (const [key, entry] of unanswered) {
    if (now() >= entry.until) unanswered.delete(key);
    else if (now() >= entry.due) {
      entry.wait = Math.min(2 * entry.wait, 30);
      entry.due = now() + entry.wait;
      send(entry.message);
    }
  }
  const owed = [...unanswered.values()].some(({ message }) => message.task);
  if (draining && (!client.connected || !(deals.size || owed))) {
    clearInterval(clock);
    send({ kind: "goodbye" });
    client.end(!client.connected, () => process.exit());
  }
}, 50);

// `once`, so that a second signal ends the process without waiting.
for (const signal of ["SIGINT", "SIGTERM"]) {
  process.once(signal, () => {
    draining = true;
    greet();
  });
}
