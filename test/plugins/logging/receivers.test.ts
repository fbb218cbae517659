import { generateKeyPairSync } from "node:crypto";
import { jwtVerify } from "jose";
import { describe, expect, it } from "vitest";
import { strftime } from "../../../src/plugins/logging/loggers/strftime.ts";
import { VIEWER_KEY } from "../../support/gateway.ts";
import { closedPort } from "../../support/origin.ts";
import { inTurn, logged } from "../support.ts";
import { useLogBench } from "./support.ts";

const { gateway, origin, sink, route, call, address, logger, received, objection } = useLogBench();

const { privateKey, publicKey } = generateKeyPairSync("rsa", { modulusLength: 2048 });
const PEM = privateKey.export({ type: "pkcs8", format: "pem" });
const PAIR = { batch_max_size: 2, log_format: { n: "$arg_n" } };

/** Sends two requests, and gives the calls that the receiver got. */
async function shipTwo(plugins, calls = 1) {
  const path = await route(plugins, "server", { id: undefined });
  await inTurn(2, (index) => call(`${path}?n=${index}`));
  const lines = [0, 1].map((n) => JSON.stringify({ n: String(n), route_id: path.slice(1) }));
  return { path, lines, calls: await received(calls) };
}

describe("http-logger", () => {
  it("posts a list, with its query and Authorization", async () => {
    const { lines, calls } = await shipTwo(logger({ ...PAIR, uri: `${address()}/in?a=1`, auth_header: "Basic eDp5" }));
    const headers = { "content-type": "application/json", authorization: "Basic eDp5", host: sink.node };
    expect(calls).toMatchObject([{ method: "POST", url: "/in?a=1", headers, text: `[${lines}]` }]);
  });

  it("posts lines", async () => {
    const { lines, calls } = await shipTwo(logger({ ...PAIR, concat_method: "new_line" }));
    expect(calls).toMatchObject([{ headers: { "content-type": "text/plain" }, text: lines.join("\n") }]);
  });

  it("neither follows a redirect nor takes it for delivery", async () => {
    sink.behave((_request, response) => response.writeHead(307, { location: `http://${origin.node}/moved` }).end());
    const { calls } = await shipTwo(logger({ ...PAIR, max_retry_count: 1, retry_delay: 0 }), 2);
    expect([calls[1].text, origin.requests.length]).toEqual([calls[0].text, 2]);
  });
});

describe("loki-logger", () => {
  const loki = (config) => ({ "loki-logger": { endpoint_addrs: [address()], ...PAIR, ...config } });

  it("pushes one stream", async () => {
    const { lines, calls } = await shipTwo(loki({ headers: { "X-Scope-OrgID": "lost", "X-Mine": "kept" } }));
    const headers = { "content-type": "application/json", "x-scope-orgid": "fake", "x-mine": "kept" };
    expect(calls).toMatchObject([{ url: "/loki/api/v1/push", headers }]);
    const values = lines.map((line) => [expect.stringMatching(/^\d{13}000000$/), line]);
    expect(JSON.parse(calls[0].text)).toEqual({ streams: [{ stream: { job: "apisix" }, values }] });
  });

  it("pushes a stream for each set of labels, and cuts a long label", async () => {
    const { calls } = await shipTwo(loki({ log_labels: { n: "is\n$arg_n", long: "€".repeat(3000) } }));
    const streams = JSON.parse(calls[0].text).streams.map(({ stream }) => [stream.n, Buffer.byteLength(stream.long)]);
    expect(streams).toEqual([0, 1].map((n) => [`is\n${n}`, 2040]));
  });

  it("retries on another endpoint", async () => {
    const endpoint_addrs = [`http://127.0.0.1:${await closedPort()}`, address()];
    const path = await route(loki({ endpoint_addrs, batch_max_size: 1, max_retry_count: 1, retry_delay: 0 }));
    for (const n of "abc") {
      await call(`${path}?n=${n}`);
      expect((await received())[0].text).toContain(`\\"n\\":\\"${n}\\"`);
    }
  });
});

describe("elasticsearch-logger", () => {
  const elastic = (config = {}) => ({
    "elasticsearch-logger": { endpoint_addr: address(), field: { index: "logs" }, ...PAIR, ...config },
  });
  const answer = (number, bulk = () => ({ errors: false })) =>
    sink.behave(({ method }, response) =>
      response.end(JSON.stringify(method === "GET" ? { version: { number } } : bulk())),
    );

  it.each([
    ["8.14.0", {}],
    ["6.8.1", { _type: "_doc" }],
  ])("asks once for the version, %s, and sends a bulk request", async (version, type) => {
    answer(version);
    const config = { auth: { username: "ada", password: "pw" }, field: { index: `v${version}-\${arg_n}-{%Y}` } };
    const { path, lines, calls } = await shipTwo(elastic(config));
    const headers = { "content-type": "application/x-ndjson", authorization: `Basic ${btoa("ada:pw")}` };
    expect(calls).toMatchObject([
      { method: "GET", url: "/" },
      { url: "/_bulk", headers },
    ]);
    const action = (n) =>
      JSON.stringify({ index: { ...type, _index: `v${version}-${n}-${new Date().getUTCFullYear()}` } });
    expect(calls[1].text).toBe(lines.map((line, n) => `${action(n)}\n${line}\n`).join(""));
    await inTurn(2, () => call(path));
    expect(await received()).toMatchObject([{ url: "/_bulk" }]);
  });

  it("retries the entries that were throttled, and drops those that were refused", async () => {
    const items = [400, 429].map((status) => ({ index: { status, error: { type: "mapper_parsing_exception" } } }));
    const results = [{ errors: true, items }];
    answer("8.14.0", () => results.pop() ?? { errors: false });
    const { lines, calls } = await shipTwo(elastic({ max_retry_count: 1, retry_delay: 0 }), 2);
    expect(calls.at(-1).text).toBe(`{"index":{"_index":"logs"}}\n${lines[1]}\n`);
    const drop = {
      plugin: "elasticsearch-logger",
      reason: "refused",
      entries: 1,
      cause: "an entry got 400 mapper_parsing_exception",
    };
    await expect.poll(() => logged(gateway, "entries_dropped")).toContainEqual(expect.objectContaining(drop));
  });

  it.each([
    ["2027-01-03T04:05:06Z", "2027 27 01 03 2027-01-03 04 05 06 003 7 0 01 00 53 2026 1798949106"],
    ["2024-12-30T23:00:00Z", "2024 24 12 30 2024-12-30 23 00 00 365 1 1 52 53 01 2025 1735599600"],
  ])("writes the date %s as C does", (time, text) => {
    expect(strftime("%Y %y %m %d %F %H %M %S %j %u %w %U %W %V %G %s", new Date(time))).toBe(text);
  });

  it("refuses what cannot work", async () => {
    expect(await objection(elastic({ endpoint_addrs: [address()] }))).toContain("exactly one of");
    expect(await objection(elastic({ endpoint_addr: `${address()}/` }))).toContain("no slash");
    expect(await objection(elastic({ field: { index: "logs-{%B}" } }))).toContain("after %");
  });
});

it("splunk-hec-logging posts events end to end", async () => {
  const endpoint = { uri: `${address()}/services/collector`, token: "a-token", channel: "c1" };
  const { path, calls } = await shipTwo({
    "splunk-hec-logging": { endpoint, batch_max_size: 2, log_format_extra: { n: "$arg_n" } },
  });
  expect(calls).toMatchObject([{ headers: { authorization: "Splunk a-token", "x-splunk-request-channel": "c1" } }]);
  expect(JSON.parse(`[${calls[0].text.replace("}{", "},{")}]`)[1]).toEqual({
    time: expect.closeTo(Date.now() / 1000, -3),
    host: "127.0.0.1",
    source: "apache-apisix-splunk-hec-logging",
    sourcetype: "_json",
    event: {
      request_url: `${gateway.url}${path}?n=1`,
      request_method: "GET",
      request_headers: expect.objectContaining({ accept: "*/*" }),
      request_query: { n: "1" },
      request_size: expect.any(Number),
      response_headers: expect.objectContaining({ "content-type": "application/json" }),
      response_status: 200,
      response_size: expect.any(Number),
      latency: expect.any(Number),
      upstream: origin.node,
      n: "1",
    },
  });
});

describe("clickhouse-logger", () => {
  const clickhouse = (logtable) => ({
    "clickhouse-logger": {
      endpoint_addrs: [`${address()}/?a=1`],
      user: "u",
      password: "p",
      database: "d",
      logtable,
      ...PAIR,
    },
  });

  it("posts a statement", async () => {
    const { lines, calls } = await shipTwo(clickhouse("db.`access-logs`"));
    const headers = { "x-clickhouse-user": "u", "x-clickhouse-key": "p", "x-clickhouse-database": "d" };
    const text = `INSERT INTO db.\`access-logs\` FORMAT JSONEachRow ${lines.join(" ")}`;
    expect(calls).toMatchObject([{ url: "/?a=1", headers, text }]);
  });

  it.each(["logs SELECT 1", "a;b", "`a` b", "a.b.c", "a."])("refuses the table %s", async (table) => {
    expect(await objection(clickhouse(table))).toContain("a table's name");
  });
});

describe("google-cloud-logging", () => {
  const google = (config = {}, private_key = PEM) => {
    const uris = { token_uri: `${address()}/token`, entries_uri: `${address()}/write` };
    const auth_config = { client_email: "logs@example.com", project_id: "shop", private_key, ...uris };
    return { "google-cloud-logging": { auth_config, batch_max_size: 2, ...config } };
  };
  function answer(statuses = []) {
    let tokens = 0;
    sink.behave(({ url }, response) => {
      if (url === "/token") response.end(JSON.stringify({ access_token: `t${++tokens}`, expires_in: 3600 }));
      else response.writeHead(statuses.shift() ?? 200).end("{}");
    });
  }

  it("trades a signed assertion for a token, and keeps that", async () => {
    answer();
    const { path, calls } = await shipTwo(google(), 2);
    const form = new URLSearchParams(calls[0].text);
    expect(form.get("grant_type")).toBe("urn:ietf:params:oauth:grant-type:jwt-bearer");
    const { payload } = await jwtVerify(form.get("assertion"), publicKey, {
      issuer: "logs@example.com",
      audience: `${address()}/token`,
    });
    expect([payload.scope, payload.exp - payload.iat]).toEqual(["https://www.googleapis.com/auth/logging.write", 3600]);

    const { entries, partialSuccess } = JSON.parse(calls[1].text);
    expect([partialSuccess, new Set(entries.map(({ insertId }) => insertId)).size]).toEqual([false, 2]);
    expect(entries[0]).toMatchObject({
      logName: "projects/shop/logs/apisix.apache.org%2Flogs",
      resource: { type: "global" },
      labels: { source: "apache-apisix-google-cloud-logging" },
      timestamp: expect.stringMatching(/^\d{4}-.*\.\d{3}Z$/),
      insertId: expect.stringMatching(/^[0-9a-f]{32}$/),
      httpRequest: {
        requestMethod: "GET",
        status: 200,
        serverIp: origin.node,
        latency: expect.stringMatching(/^\d+\.\d{3}s$/),
      },
      jsonPayload: { route_id: path.slice(1), service_id: "" },
    });
    await inTurn(2, () => call(path));
    expect(await received()).toMatchObject([{ url: "/write", headers: { authorization: "Bearer t1" } }]);
  });

  it("gets a new token after a 401", async () => {
    answer([401]);
    const { lines, calls } = await shipTwo(
      google({ ...PAIR, max_retry_count: 1, retry_delay: 0 }, PEM.replaceAll("\n", "\\n")),
      4,
    );
    const [first] = JSON.parse(calls[3].text).entries;
    expect([calls[3].headers.authorization, first.jsonPayload, first.httpRequest]).toEqual([
      "Bearer t2",
      JSON.parse(lines[0]),
      undefined,
    ]);
  });

  it("warns of a key that cannot sign, which fails no request, and refuses a file", async () => {
    const plugins = { ...google({ batch_max_size: 1 }, "no key"), mocking: { response_example: "fine" } };
    expect((await gateway.put("routes/keyless", { uri: "/keyless", plugins })).warnings[0]).toContain("no RSA key");
    expect((await gateway.fetch("/keyless")).status).toBe(200);
    await expect.poll(() => logged(gateway, "entries_dropped").at(-1)?.cause).toContain("no RSA key");
    expect(await objection({ "google-cloud-logging": { auth_file: "/key.json" } })).toContain("has no files");
  });
});

it("the receivers' credentials are hidden from the viewer", async () => {
  const [uri, headers] = [`${address()}/?a=hush`, { "x-mine": "hush" }];
  const plugins = {
    "http-logger": { uri, auth_header: "hush" },
    "loki-logger": { endpoint_addrs: [address()], headers },
    "elasticsearch-logger": {
      endpoint_addr: address(),
      field: { index: "a" },
      auth: { username: "a", password: "hush" },
      headers,
    },
    "splunk-hec-logging": { endpoint: { uri, token: "hush" } },
    "clickhouse-logger": { endpoint_addrs: [uri], user: "a", password: "hush", database: "a", logtable: "a" },
    "google-cloud-logging": {
      auth_config: { client_email: "a", project_id: "a", private_key: "hush", token_uri: uri, entries_uri: uri },
    },
  };
  await gateway.put("routes/viewed", { uri: "/viewed", status: 0, plugins });
  const { status, body } = await gateway.admin("GET", "routes/viewed", undefined, { key: VIEWER_KEY });
  expect([status, JSON.stringify(body).includes("hush")]).toEqual([200, false]);
});
