// An OPC UA server of node-opcua's. Its argument is its settings, in JSON. Each line of its input is a call of
// one of `commands`, and is answered by a line that begins with "=".
const ua = require("node-opcua");
const settings = JSON.parse(process.argv[2]);
const secure = settings.certificate && { certificateFile: settings.certificate, privateKeyFile: settings.key };
const certificates = (name) =>
  new ua.OPCUACertificateManager({
    rootFolder: `${settings.folder}/${name}`,
    automaticallyAcceptUnknownCertificate: !settings.distrustful,
  });
const server = new ua.OPCUAServer({
  host: "127.0.0.1",
  hostname: "127.0.0.1",
  port: settings.port,
  serverInfo: { applicationUri: "urn:plc" },
  serverCertificateManager: certificates("pki"),
  userCertificateManager: certificates("users"),
  securityPolicies: ["Basic256Sha256", "Aes128_Sha256_RsaOaep", "Aes256_Sha256_RsaPss"].map((p) => ua.SecurityPolicy[p]),
  userManager: { isValidUser: (name, password) => name === "twin" && password === settings.password },
  ...secure,
});
const [nodes, requests] = [{}, {}];
const sessions = () => Object.values(server.engine._sessions);
const subscriptions = () => sessions().flatMap((session) => session.publishEngine.subscriptions);

// A secure channel numbers its tokens from 1. This is the one whose keys the last Publish request used.
let token;
const publish = server._on_PublishRequest.bind(server);
server._on_PublishRequest = (message, channel) => {
  token = message.securityHeader.tokenId;
  publish(message, channel);
};

// With `historyFault` a history read is never answered, or ends the connection, or has nothing useful.
const readHistory = server._on_HistoryReadRequest.bind(server);
const faults = {
  silent() {},
  hangUp: (message, channel) => channel.abruptlyInterrupt(),
  empty: (message, channel) => answerHistory(message, channel, [], Buffer.from("more")),
  undated: (message, channel) => answerHistory(message, channel, [{ value: { dataType: "Double", value: 1 } }]),
};
server._on_HistoryReadRequest = (...words) => (faults[settings.historyFault] || readHistory)(...words);

function answerHistory(message, channel, dataValues, continuationPoint) {
  const results = [{ historyData: new ua.HistoryData({ dataValues }), continuationPoint }];
  channel.send_response("MSG", new ua.HistoryReadResponse({ results }), message);
}

const commands = {
  write(values, time, status = "Good", uri = "urn:plant") {
    const space = server.engine.addressSpace;
    for (const [tag, value] of Object.entries(values)) {
      if (!nodes[uri + tag]) {
        const [nodeId, organizedBy] = [`s=${tag}`, space.rootFolder.objects];
        const options = { nodeId, organizedBy, browseName: tag, dataType: "BaseDataType", valueRank: -2 };
        nodes[uri + tag] = space.getNamespace(uri).addVariable({ ...options, minimumSamplingInterval: 0 });
        if (settings.history) space.installHistoricalDataNode(nodes[uri + tag], { maxOnlineValues: 100000 });
      }
      const dataType = typeof value === "string" ? "String" : "Double";
      const arrayType = ua.VariantArrayType[Array.isArray(value) ? "Array" : "Scalar"];
      const times = { sourceTimestamp: new Date(time), serverTimestamp: new Date() };
      const data = { value: { dataType, arrayType, value }, statusCode: ua.StatusCodes[status], ...times };
      nodes[uri + tag]._internal_set_dataValue(new ua.DataValue(data)); // the public setter takes one time for both
    }
  },
  // Timers fire in order, so a node has been sampled by then, however long this process had to wait its turn.
  pause: (ms) => new Promise((resume) => setTimeout(resume, ms)),
  set: (changes) => void Object.assign(settings, changes),
  register: (uri) => void server.engine.addressSpace.registerNamespace(uri),
  limit: (limits) => void Object.assign(server.engine.serverCapabilities.operationLimits, limits),
  token: () => token,
  requests: () => requests,
  sessions: () => sessions().length,
  sampling: () =>
    subscriptions().flatMap((one) =>
      Array.from(one.getMonitoredItems().serverHandles, (id) => one.getMonitoredItem(id).samplingInterval),
    ),
  unsubscribe: () =>
    sessions().forEach((s) => s.publishEngine.subscriptions.forEach(({ id }) => s.deleteSubscription(id))),
};

(async () => {
  await server.initialize();
  settings.namespaces.forEach(commands.register);
  server.on("request", (request) => {
    const { name } = request.schema;
    requests[name] = (requests[name] || 0) + 1;
    if (name === "CreateMonitoredItemsRequest" && settings.queue)
      request.itemsToCreate.forEach((item) => (item.requestedParameters.queueSize = settings.queue));
  });
  commands.start = () => server.start();
  for await (const line of require("readline").createInterface({ input: process.stdin })) {
    const [name, ...words] = JSON.parse(line);
    console.log(`=${JSON.stringify((await commands[name](...words)) ?? null)}`);
  }
  process.exit();
})();
