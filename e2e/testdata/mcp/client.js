// Uses caprun through both official TypeScript clients, and prints one line of JSON for each.
import * as current from "@modelcontextprotocol/client";
import { Client } from "@modelcontextprotocol/sdk/client/index.js";
import { StreamableHTTPClientTransport } from "@modelcontextprotocol/sdk/client/streamableHttp.js";

const [url, key] = process.argv.slice(2);
const info = { name: "test", version: "1" };
const options = { requestInit: { headers: { Authorization: `Bearer ${key}` } } };

for (const [client, transport] of [
  [new Client(info), new StreamableHTTPClientTransport(new URL(url), options)],
  [new current.Client(info, { versionNegotiation: { mode: "auto" } }), new current.StreamableHTTPClientTransport(new URL(url), options)],
]) {
  await client.connect(transport);
  const { tools } = await client.listTools();
  const found = await client.callTool({ name: "capability_search", arguments: { query: "make me a logo" } });
  const capability = found.structuredContent.results[0].uid;
  const run = await client.callTool({ name: "capability_run", arguments: { capability, input: {}, idempotency_key: "from-node" } });
  console.log(JSON.stringify({ protocol: transport.protocolVersion, tools: tools.map((tool) => tool.name), run: run.content[0].text }));
  await client.close();
}
