import { execFileSync } from "node:child_process";
import { createServer } from "node:https";
import { expect, test } from "vitest";
import { listenOnLoopback } from "../../examples/stand-ins/listener.ts";
import { useGateway, useServer } from "../support/hooks.ts";
import { inOrder, QUICK_PROBES, startProbing } from "./clouds.ts";

function selfSigned(name) {
  const key = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:prime256v1", "-nodes", "-keyout", "-"];
  const subject = ["-subj", `/CN=${name}`, "-addext", `subjectAltName=DNS:${name}`];
  const pem = execFileSync("openssl", ["req", "-x509", "-days", "1", ...key, ...subject], {
    encoding: "utf8",
    stdio: "pipe",
  });
  const split = pem.indexOf("-----BEGIN CERTIFICATE");
  return { privateKey: pem.slice(0, split), certificateChain: pem.slice(split) };
}

const [own, trusted, stranger] = ["orders.test", "gateway.test", "stranger.test"].map(selfSigned);
const served = [];
const server = useServer(() => {
  const tls = { key: own.privateKey, cert: own.certificateChain, ca: trusted.certificateChain, requestCert: true };
  return listenOnLoopback(
    createServer(tls, ({ socket, url }, response) => {
      served.push({ url, client: socket.getPeerCertificate().subject.CN });
      response.end();
    }),
  );
});

/** An mTLS binding cannot run locally. This one has the same `fetch`, and makes the same handshake. */
const presenting = (keypair) => ({
  external: {
    address: server.node,
    https: { certificateHost: "orders.test", tlsOptions: { keypair, trustedCertificates: [own.certificateChain] } },
  },
});
const gateway = useGateway(() => ({
  serviceBindings: { CERTIFICATE: presenting(trusted), STRANGER: presenting(stranger) },
  workerOptions: { outboundService: () => new Response(null, { status: 418 }) },
}));

const onAzure = (binding) => ({ "azure-functions": { function_uri: "https://orders.test", binding } });
const PLACES = {
  "a server": (binding) => ({ upstream: { scheme: "https", nodes: [{ host: "orders.test", weight: 1 }], binding } }),
  "a function node": (binding) => ({ upstream: { nodes: inOrder(onAzure(binding)) } }),
  "a function plugin": (binding) => ({ plugins: onAzure(binding) }),
};

test.each(Object.keys(PLACES))("%s is shown the binding's certificate, and refuses another", async (place) => {
  served.length = 0;
  await gateway.put("routes/1", { uri: "/*", ...PLACES[place]("CERTIFICATE") });
  expect((await gateway.fetch("/orders")).status).toBe(200);
  await gateway.put("routes/1", { uri: "/*", ...PLACES[place]("STRANGER") });
  expect((await gateway.fetch("/orders")).status).toBeGreaterThanOrEqual(502);
  expect(served).toEqual([{ url: "/orders", client: "gateway.test" }]);
});

test.each(["a server", "a function node"])("a probe of %s shows it too", async (place) => {
  const http_path = `/${place.replaceAll(" ", "-")}`;
  const checks = { active: { ...QUICK_PROBES.active, type: "https", http_path } };
  const { upstream } = PLACES[place]("CERTIFICATE");
  const nodes = [...upstream.nodes, { host: "spare.test", weight: 1, priority: -1 }];
  const probing = await startProbing(gateway, { ...upstream, nodes, checks });
  await expect.poll(() => served).toContainEqual({ url: http_path, client: "gateway.test" });
  await probing.stop();
});

test("an upstream's binding does not reach its functions, and the write says so", async () => {
  const { warnings } = await gateway.put("upstreams/2", { nodes: inOrder(onAzure()), binding: "CERTIFICATE" });
  expect(warnings).toEqual(["binding: has no effect on function nodes; set binding in each function"]);
});
