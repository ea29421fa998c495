// A provider of the skill "shout", which follows docs/protocol.md. It lodges a standing bid, and
// answers calls on a market that takes none. To sell your own work, change the constants and `work`.
//
//   npm install
//   hedgebid conform -- node provider.js
import { randomBytes } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import mqtt from "mqtt";

const SKILL = "shout";
const COST = 0.02;
const DURATION = 0.3;
const PLACES = 8;
const DESCRIPTION = "Puts text into capitals.";
const FEATURES = ["places", "listings"];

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

const tasks = new Map(); // by task: its state, its deadline, and whether its work began
const closed = new Map(); // by task: whether its work began
const declined = new Map(); // by task: the last attempt that was turned down, and why
const unanswered = new Map(); // by "task kind"
let standing = false;
let owesRoom = false;
let rooms = 0;
let epoch = 0;
let draining = false;

function send(message) {
  const aboutSkill = message.task || message.kind === "listing";
  const topic = aboutSkill ? `hedgebid/up/${me}/provider/${SKILL}` : presence;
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
  answered(undefined, "hello", "listing");
  const waiting = [...unanswered.values()];
  repeat({ kind: "hello", skills: draining ? [] : [SKILL], features: FEATURES });
  for (const { message } of waiting) send(message);
}

function list() {
  if (!standing || draining) return;
  const offer = { places: PLACES, called: false, description: DESCRIPTION };
  repeat({ kind: "listing", sequence: 1, standing: { base: COST, duration: DURATION }, ...offer });
}

function remember(map, task, value) {
  map.set(task, value);
  if (map.size > 10_000) map.delete(map.keys().next().value);
  return value;
}

const isFull = () => [...tasks.values()].filter(({ state }) => state !== "answered").length >= PLACES;

// No call came before this hire. A later attempt may start, but never one that was declined.
function takeStandingHire(hire) {
  const { task, attempt, payment, deadline } = hire;
  if (!(attempt <= declined.get(task)?.attempt)) {
    const cause = draining ? "lapsed" : !(payment >= COST) ? "stale" : isFull() ? "busy" : null;
    if (!cause) return start(tasks.set(task, { ends: now() + deadline }).get(task), hire);
    owesRoom ||= cause === "busy";
    remember(declined, task, { attempt, cause });
  }
  send({ kind: "decline", task, attempt, cause: declined.get(task).cause });
}

// Returns whether the work ever began.
function close(task) {
  const open = tasks.get(task);
  open?.abort?.abort();
  tasks.delete(task);
  answered(task, "bid", "result", "failure");
  return remember(closed, task, Boolean(open?.abort || closed.get(task)));
}

async function start(open, { task, payload, max_result }) {
  open.state = "working";
  open.abort = new AbortController();
  answered(task, "bid");
  repeat({ kind: "started", task }, open.ends + 3600);
  let answer;
  try {
    const data = (await work(payload, open.abort.signal)).toWellFormed();
    answer = { kind: "result", task, result: { type: "text", data } };
    const tooLong = Buffer.byteLength(encode(answer)) > 2 * max_result + 65536;
    if (tooLong || Buffer.byteLength(data) > max_result) throw new Error("the result is too large");
  } catch (error) {
    answer = { kind: "failure", task, error: String(error).slice(0, 2000).toWellFormed() };
  }
  if (open.abort.signal.aborted) return;
  open.state = "answered";
  open.ends += 3600;
  repeat(answer, open.ends);
}

const aboutTasks = {
  call({ task, deadline }, open) {
    if (standing || typeof deadline !== "number") return;
    const bid = { kind: "bid", task, cost: COST, duration: DURATION };
    if (open) {
      if (open.state === "offered") send(bid);
    } else if (closed.has(task) || draining) {
      send({ kind: "pass", task });
    } else if (isFull()) {
      send({ kind: "pass", task, busy: true });
    } else {
      tasks.set(task, { state: "offered", ends: now() + deadline });
      repeat(bid);
    }
  },
  hire(hire, open) {
    const { task, payload, deadline } = hire;
    if (typeof payload?.data !== "string" || typeof deadline !== "number") return;
    if (open?.abort || closed.get(task)) return send({ kind: "started", task });
    if (hire.call && !open && !closed.has(task)) return takeStandingHire(hire);
    if (open) open.ends = Math.min(open.ends, now() + deadline);
    if (open?.ends > now()) return start(open, hire);
    close(task);
    send({ kind: "decline", task, reason: "no open bid" });
  },
  payment({ task }) {
    answered(task, "started");
  },
  release({ task }, open) {
    if (open?.state !== "working") close(task);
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
    answered(undefined, "hello");
    standing = Array.isArray(message.features) && FEATURES.every((f) => message.features.includes(f));
    return list();
  }
  if (kind === "listed") return message.sequence === 1 ? answered(undefined, "listing") : list();
  if (typeof kind !== "string" || !Object.hasOwn(aboutTasks, kind)) return;
  if (typeof task !== "string" || !Number.isInteger(message.epoch)) return;
  if (message.epoch < epoch && kind !== "payment") return;
  epoch = Math.max(epoch, message.epoch);
  aboutTasks[kind](message, tasks.get(task));
});

client.on("connect", () => {
  client.stream.setNoDelay?.(true);
  const topics = [`hedgebid/down/${me}`, "hedgebid/market", `hedgebid/calls/${SKILL}`];
  client.subscribe(topics, (error) => {
    if (error) return console.error(error.message);
    greet();
    // The answer tells of any cancel that was missed.
    for (const [task, { state, ends }] of tasks) {
      if (state === "working") repeat({ kind: "started", task }, ends + 3600);
    }
  });
});
client.on("error", (error) => console.error(`broker: ${error.message || error.code}`));

const clock = setInterval(() => {
  for (const [task, open] of tasks) if (now() >= open.ends) close(task);
  if (owesRoom && !isFull()) {
    owesRoom = false;
    send({ kind: "room", sequence: ++rooms, places: PLACES });
  }
  for (const [key, entry] of unanswered) {
    if (now() >= entry.until) unanswered.delete(key);
    else if (now() >= entry.due) {
      entry.wait = Math.min(2 * entry.wait, 30);
      entry.due = now() + entry.wait;
      send(entry.message);
    }
  }
  const owed = [...unanswered.values()].some(({ message }) => message.task);
  if (draining && (!client.connected || !(tasks.size || owed))) {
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
