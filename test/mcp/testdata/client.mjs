// Connects npm's MCP client to `nadle --mcp ARGS...`. It reads requests and prints answers, one a line.
import { createRequire } from "node:module";
import { createInterface } from "node:readline";

const [modules, ...args] = process.argv.slice(2);
const require = createRequire(`${modules}/`);
const { Client } = require("@modelcontextprotocol/sdk/client/index.js");
const { StdioClientTransport } = require("@modelcontextprotocol/sdk/client/stdio.js");

const say = (answer) => console.log(JSON.stringify(answer));
const transport = new StdioClientTransport({ command: "nadle", args: ["--mcp", ...args], env: process.env });
const client = new Client({ name: "test", version: "1" });
await client.connect(transport);
// From here on the client checks each result against its tool's schema.
say({ id: 0, pid: transport.pid, tools: (await client.listTools()).tools });

const calls = new Map();
for await (const line of createInterface({ input: process.stdin })) {
	const { id, cancel, ...call } = JSON.parse(line);
	if (cancel) {
		calls.get(id).abort();
		continue;
	}
	const progress = [];
	calls.set(id, new AbortController());
	client.callTool(call, undefined, { signal: calls.get(id).signal, onprogress: (one) => progress.push(one) }).then(
		(result) => say({ id, ...result, progress }),
		(error) => say({ id, error: error.message }),
	);
}
await client.close();
