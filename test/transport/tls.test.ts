import { afterAll, expect, test } from "vitest";
import { closedPort } from "../support/origin.ts";
import { importHooksTrusting, startTlsOrigin } from "../support/tls.ts";

const NAMES = ["DNS:localhost", "DNS:api.example.com", "IP:127.0.0.1"];
const trusted = await startTlsOrigin(NAMES);
const stranger = await startTlsOrigin(NAMES);
const gateway = (await importHooksTrusting(trusted)).useGateway();
afterAll(() => Promise.all([trusted.stop(), stranger.stop()]));

/** One failure takes a node out. */
const checks = { passive: { mode: "round-robin", fail_timeout: 600 }, all_unhealthy: "reject" };

async function through(node, upstream = {}, init = {}) {
  await gateway.put("routes/1", { uri: "/*", upstream: { scheme: "https", nodes: { [node]: 1 }, ...upstream } });
  return gateway.fetch("/", init);
}

test("a named node is reached under its name", async () => {
  expect(await (await through(trusted.namedNode)).json()).toMatchObject({ sni: "localhost", host: trusted.namedNode });
});

test("an IP node's certificate is checked against the Host that it is sent", async () => {
  const as = (upstream_host) => through(trusted.node, { pass_host: "rewrite", upstream_host });
  expect(await (await as("api.example.com:8443")).json()).toMatchObject({
    sni: "api.example.com",
    host: "api.example.com:8443",
  });
  expect((await as("other.example.com")).status).toBe(502);
});

test.each(["namedNode", "node"])("an untrusted certificate gives 502, whatever tls.verify says (%s)", async (form) => {
  const reply = await through(stranger[form], {
    pass_host: "rewrite",
    upstream_host: stranger.namedNode,
    tls: { verify: false },
  });
  expect([reply.status, stranger.requests]).toEqual([502, []]);
});

test("a POST moves on from a failed handshake, since nothing of it was sent", async () => {
  const nodes = [stranger, trusted].map(({ port }, index) => ({
    host: "127.0.0.1",
    port,
    weight: 1,
    priority: -index,
  }));
  const reply = await through(
    "",
    { nodes, pass_host: "rewrite", upstream_host: "api.example.com" },
    { method: "POST", body: "order" },
  );
  expect(reply.status).toBe(200);
});

test("a Host that the client chose and the certificate lacks does not take the node out", async () => {
  await gateway.put("routes/1", { uri: "/*", upstream: { scheme: "https", nodes: { [trusted.node]: 1 }, checks } });
  const statusAs = async (host) => (await gateway.raw("/", { headers: { host } })).status;
  expect([await statusAs("other.example.com"), await statusAs("api.example.com")]).toEqual([502, 200]);
});

test("a refused connection fails without waiting for a timeout, and takes the node out", async () => {
  const closed = `127.0.0.1:${await closedPort()}`;
  expect([(await through(closed, { checks })).status, (await gateway.fetch("/")).status]).toEqual([502, 503]);
});
