// The test boiler's control system on node-opcua: node plant.js PORT PKI_FOLDER
// It prints a line of JSON when it listens, and stops when its standard input closes.
const opcua = require("node-opcua");
const { DataType, MessageSecurityMode, SecurityPolicy, StatusCodes, VariantArrayType } = opcua;

const [port, folder] = process.argv.slice(2);

function addTags(space) {
  space.registerNamespace("urn:site:other");
  const namespace = space.registerNamespace("urn:site:dcs");
  const boiler = namespace.addFolder(space.rootFolder.objects, { browseName: "Boiler" });
  const add = (name, dataType, value, more = {}) => {
    const tag = namespace.addVariable({ organizedBy: boiler, nodeId: `s=${name}`, browseName: name, dataType, ...more });
    const arrayType = more.valueRank ? VariantArrayType.Array : VariantArrayType.Scalar;
    tag.setValueFromSource({ dataType: DataType[dataType], arrayType, value });
    return tag;
  };
  namespace
    .addAnalogDataItem({
      organizedBy: boiler,
      nodeId: "s=FT101.PV",
      browseName: "FT101.PV",
      description: "Steam flow",
      dataType: "Float",
      engineeringUnitsRange: { low: 0, high: 100 },
      engineeringUnits: opcua.makeEUInformation("E18", "t/h", "tonne per hour"),
    })
    .setValueFromSource({ dataType: DataType.Float, value: 40 });
  add("FIC102.PV", "Float", 44);
  add("ZIC104.PV", "Int16", 20);
  add("FT103.PV", "Double", 3.5312);
  add("TT105.PV", "Float", 0).setValueFromSource({ dataType: DataType.Float, value: 9 }, StatusCodes.BadSensorFailure);
  add("ADV.Valid", "Boolean", false);
  add("ADV.Heartbeat", "Int16", 0);
  add("ADV.Status", "String", "");
  add("ADV.Air", "Float", 0);
  add("ADV.Front", "Float", new Float32Array(50), { valueRank: 1, arrayDimensions: [50] });
  add("ADV.Fixed", "Float", 0, { accessLevel: "CurrentRead", userAccessLevel: "CurrentRead" });
}

async function main() {
  const store = (name) => new opcua.OPCUACertificateManager({ rootFolder: `${folder}/${name}`, automaticallyAcceptUnknownCertificate: name === "users" });
  const server = new opcua.OPCUAServer({
    port: Number(port),
    host: "127.0.0.1",
    hostname: "127.0.0.1",
    serverCertificateManager: store("applications"),
    userCertificateManager: store("users"),
    securityModes: [MessageSecurityMode.None, MessageSecurityMode.Sign, MessageSecurityMode.SignAndEncrypt],
    securityPolicies: [
      SecurityPolicy.None,
      SecurityPolicy.Basic256Sha256,
      SecurityPolicy.Aes128_Sha256_RsaOaep,
      SecurityPolicy.Aes256_Sha256_RsaPss,
    ],
    userManager: { isValidUser: (name, password) => name === "advisor" && password === "plant-secret" },
    serverCapabilities: { operationLimits: { maxNodesPerRead: 3, maxNodesPerWrite: 2, maxNodesPerBrowse: 3 } },
  });
  await server.initialize();
  addTags(server.engine.addressSpace);
  await server.start();
  console.log(JSON.stringify({ certificate: server.certificateFile }));
  for await (const file of require("readline").createInterface({ input: process.stdin })) {
    await server.serverCertificateManager.trustCertificate(require("fs").readFileSync(file));
    console.log(JSON.stringify({ trusted: file }));
  }
  process.exit(0);
}

main().catch((error) => {
  console.error(error);
  process.exit(1);
});
