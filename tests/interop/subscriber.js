// A panel on node-opcua that stays subscribed, and reconnects by itself: node subscriber.js ENDPOINT PKI_FOLDER
// For each line on standard input it prints the last Cycle that it was told of, as a line of JSON.
const opcua = require("node-opcua");

async function main() {
  const client = opcua.OPCUAClient.create({
    clientCertificateManager: new opcua.OPCUACertificateManager({ rootFolder: process.argv[3] }),
    connectionStrategy: { initialDelay: 50, maxDelay: 200, maxRetry: -1 },
  });
  const seen = { cycle: null, reconnections: 0 };
  client.on("connection_reestablished", () => seen.reconnections++);
  await client.connect(process.argv[2]);
  const session = await client.createSession();
  const subscription = await session.createSubscription2({ requestedPublishingInterval: 50, requestedLifetimeCount: 10000, publishingEnabled: true });
  const item = opcua.ClientMonitoredItem.create(subscription, { nodeId: "ns=2;s=Cycle" }, { queueSize: 1 }, opcua.TimestampsToReturn.Both);
  item.on("changed", (data) => (seen.cycle = data.value.value));
  for await (const _ of require("readline").createInterface({ input: process.stdin })) {
    console.log(JSON.stringify(seen));
  }
  process.exit(0);
}

main();
