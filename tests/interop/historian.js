// The test boiler on node-opcua, with history and reverse connect: node historian.js PORT CALLED_ADDRESS PKI_FOLDER
// It prints a line of JSON when it listens, and stops when its standard input closes.
const opcua = require("node-opcua");

const [port, called, folder] = process.argv.slice(2);
const START = Date.UTC(2026, 0, 1);
const MINUTES = 2500;

/** @param {import("node-opcua").AddressSpace} space */
function addTags(space) {
  const namespace = space.registerNamespace("urn:site:dcs");
  /**
   * @param {string} name
   * @param {number[][]} stored Pairs of a minute and a value. NaN is stored as a failed sensor.
   */
  const add = (name, stored) => {
    const place = { organizedBy: space.rootFolder.objects, nodeId: `s=${name}`, browseName: name };
    const tag = namespace.addVariable({ ...place, dataType: "Double" });
    if (stored.length > 1) space.installHistoricalDataNode(tag, { maxOnlineValues: 10000 });
    for (const [minute, value] of stored) {
      const status = Number.isNaN(value) ? opcua.StatusCodes.BadSensorFailure : opcua.StatusCodes.Good;
      tag.setValueFromSource({ dataType: opcua.DataType.Double, value }, status, new Date(START + 60000 * minute));
    }
  };
  const minutes = [...Array(MINUTES).keys()];
  add("FT101.PV", minutes.map((minute) => [minute, minute === 7 ? NaN : 30 + minute / 100]));
  add("FIC102.PV", [[-5000, 44], [1000, 45]]);
  add("ZIC104.PV", [[-9, 20], [5, 21]]);
  add("FT103.PV", [[0, 3.5]]);
}

async function main() {
  const store = new opcua.OPCUACertificateManager({ rootFolder: folder, automaticallyAcceptUnknownCertificate: true });
  const server = new opcua.OPCUAServer({
    port: Number(port),
    host: "127.0.0.1",
    hostname: "127.0.0.1",
    serverCertificateManager: store,
    userCertificateManager: store,
    reverseConnect: { connections: [{ endpointUrl: `opc.tcp://${called}` }], reconnectDelay: 100, maxReconnectDelay: 200 },
  });
  await server.initialize();
  if (server.engine.addressSpace) addTags(server.engine.addressSpace);
  await server.start();
  console.log(JSON.stringify({ certificate: server.certificateFile }));
  process.stdin.on("end", () => process.exit(0)).resume();
}

main().catch((error) => {
  console.error(error);
  process.exit(1);
});
