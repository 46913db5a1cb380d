// An OPC UA server on node-opcua. Usage: node opcua_server.js PKI_FOLDER PORT NODES_A_READ
// Prints one line of JSON when it is ready, and ends when its standard input closes.
const path = require("path");
const ua = require("node-opcua");

const [folder, port, nodesARead] = process.argv.slice(2);
const manager = (name) =>
  new ua.OPCUACertificateManager({ rootFolder: path.join(folder, name), automaticallyAcceptUnknownCertificate: false });

async function main() {
  const clients = manager("clients");
  const server = new ua.OPCUAServer({
    host: "127.0.0.1",
    hostname: "127.0.0.1",
    port: Number(port),
    serverCertificateManager: clients,
    userCertificateManager: manager("users"),
    securityPolicies: ["None", "Basic256Sha256", "Aes128_Sha256_RsaOaep", "Aes256_Sha256_RsaPss"].map(
      (name) => ua.SecurityPolicy[name],
    ),
    serverCapabilities: { maxSessions: 4, operationLimits: { maxNodesPerRead: Number(nodesARead), maxNodesPerBrowse: 5 } },
    userManager: { isValidUser: (name, password) => name === "engineer" && password === "pässword 1" },
  });
  await server.initialize();
  const space = server.engine.addressSpace;
  const plant = space.registerNamespace("urn:plant");
  const loop = plant.addObject({ organizedBy: space.rootFolder.objects, browseName: "TIC101" });
  const add = (name, dataType, value, extra = {}) =>
    plant.addVariable({
      componentOf: loop, browseName: name, nodeId: `s=${name}`, dataType, value: { dataType, value }, ...extra,
    });

  for (const type of ["Float", "Double", "SByte", "Byte", "Int16", "UInt16", "Int32", "UInt32"]) add(type, type, 7);
  add("Boolean", "Boolean", false);
  add("Text", "String", "hello");
  add("ReadOnly", "Float", 1.5, { accessLevel: "CurrentRead", userAccessLevel: "CurrentRead" });
  add("Uncertain", "Float", 0).setValueFromSource({ dataType: "Float", value: 2.5 }, ua.StatusCodes.UncertainLastUsableValue);
  add("Broken", "Float", 0).setValueFromSource({ dataType: "Float", value: 0 }, ua.StatusCodes.BadSensorFailure);
  for (let n = 0; n < 50; n++) add(`Item${n}`, "Double", n);

  // As strict as a PLC: no timestamps in a write.
  const strict = add("Strict", "Float", 0);
  const write = strict.writeValue.bind(strict);
  strict.writeValue = (context, data, range, done) =>
    data.sourceTimestamp || data.serverTimestamp
      ? done(null, ua.StatusCodes.BadWriteNotSupported)
      : write(context, data, range, done);

  await server.start();
  console.log(JSON.stringify({ certificate: server.certificateFile, trusted: clients.trustedFolder }));
  process.stdin.on("end", () => process.exit(0)).resume();
}

main().catch((error) => {
  console.error(error);
  process.exit(1);
});
