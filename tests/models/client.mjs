// The official Node client against the front. It prints what it saw, for test_node.py to judge.
import OpenAI from "openai";

const client = new OpenAI(); // OPENAI_BASE_URL and OPENAI_API_KEY
const messages = [{ role: "user", content: "Name three rivers." }];
const chat = client.chat.completions;
const failure = (work) => work.then(() => "no error", ({ status, code }) => ({ status, code }));
const streamed = (model, more) => chat.stream({ model, messages, ...more }).finalMessage();

const { data, response } = await chat.create({ model: "node/good:1.0", messages }).withResponse();
const tools = [{ type: "function", function: { name: "sum", parameters: {} } }];
const models = await client.models.list();
const embedded = await client.embeddings.create({ model: "node/good:1.0", input: "four" });

console.log(
  JSON.stringify({
    whole: [data.choices[0].message.content, data.usage.total_tokens],
    winner: response.headers.get("x-hedgebid-winner"),
    hedged: (await streamed("node-stalls")).content,
    calls: (await streamed("node/good:1.0", { tools })).tool_calls.map((c) => c.function.arguments),
    listed: models.data.some(({ id }) => id === "node/good:1.0"),
    vector: Array.from(embedded.data[0].embedding),
    broken: await failure(streamed("node-breaks")),
    down: await failure(chat.create({ model: "node-down", messages })),
    unknown: await failure(chat.create({ model: "node-nobody", messages })),
  }),
);
