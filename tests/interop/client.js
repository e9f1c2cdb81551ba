// A control system's client on node-opcua: node client.js PKI_FOLDER
// For each line of JSON on standard input it visits the advisor, and prints what it saw as a line of JSON.
const opcua = require("node-opcua");
const { AttributeIds, DataType, MessageSecurityMode, SecurityPolicy, TimestampsToReturn } = opcua;

const store = new opcua.OPCUACertificateManager({ rootFolder: process.argv[2], automaticallyAcceptUnknownCertificate: true });

async function look(session, paths) {
  const namespace = (await session.readNamespaceArray()).indexOf("urn:advisor:boiler");
  const id = (path) => `ns=${namespace};s=${path}`;
  const plain = (value) => (ArrayBuffer.isView(value) ? [...value] : value);
  const read = await session.read(paths.map((path) => ({ nodeId: id(path), attributeId: AttributeIds.Value })));
  const analog = await opcua.readUAAnalogItem(session, id("Setpoints.air.Next"));
  const write = { nodeId: id("Setpoints.air.Next"), attributeId: AttributeIds.Value, value: { value: { dataType: DataType.Double, value: 1 } } };
  const lock = {
    objectId: id("Actions"),
    methodId: id("Actions.Lock"),
    inputArguments: [{ dataType: DataType.String, value: "damper" }, { dataType: DataType.Boolean, value: true }],
  };
  return {
    values: Object.fromEntries(paths.map((path, index) => [path, plain(read[index].value.value)])),
    unit: analog.engineeringUnits.displayName.text,
    range: [analog.engineeringUnitsRange.low, analog.engineeringUnitsRange.high],
    folders: (await session.browse("ObjectsFolder")).references.map((reference) => reference.browseName.name),
    arguments: (await session.getArgumentDefinition(id("Actions.Lock"))).inputArguments.map((each) => each.name),
    write: (await session.write(write)).name,
    lock: (await session.call(lock)).statusCode.name,
    heartbeats: await watch(session, id("Heartbeat"), 3),
  };
}

async function watch(session, nodeId, count) {
  const subscription = await session.createSubscription2({ requestedPublishingInterval: 100, publishingEnabled: true });
  const item = opcua.ClientMonitoredItem.create(subscription, { nodeId, attributeId: AttributeIds.Value }, { queueSize: 5 }, TimestampsToReturn.Both);
  const seen = [];
  await new Promise((done) => item.on("changed", (data) => seen.push(data.value.value) === count && done()));
  return [...seen];
}

async function visit({ endpoint, policy, mode, login, paths }) {
  const client = opcua.OPCUAClient.create({
    clientCertificateManager: store,
    securityPolicy: SecurityPolicy[policy],
    securityMode: MessageSecurityMode[mode],
    connectionStrategy: { maxRetry: 0 },
    defaultSecureTokenLifetime: 2000, // so that the channel is renewed during the visit
  });
  let renewals = 0;
  const renewed = new Promise((done) => client.on("security_token_renewed", () => done(++renewals)));
  try {
    await client.connect(endpoint);
    const user = login && { type: opcua.UserTokenType.UserName, userName: login[0], password: login[1] };
    const session = await client.createSession(user || undefined);
    await renewed;
    const seen = await look(session, paths);
    await session.close();
    return { ...seen, renewals };
  } catch (error) {
    return { error: error.message };
  } finally {
    await client.disconnect();
  }
}

async function main() {
  for await (const line of require("readline").createInterface({ input: process.stdin })) {
    console.log(JSON.stringify(await visit(JSON.parse(line))));
  }
  process.exit(0);
}

main();
