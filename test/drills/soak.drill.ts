import { createServer } from "node:http";
import { setTimeout as pause } from "node:timers/promises";
import { expect, test } from "vitest";
import { listenOnLoopback } from "../../examples/stand-ins/listener.ts";
import { OBJECT_HOST } from "../support/gateway.ts";
import { useGateway, useServer } from "../support/hooks.ts";
import { inspect } from "../support/inspector.ts";
import { residentMegabytes } from "../support/process-usage.ts";
import { underLoad } from "./load.ts";

const SECONDS = Number(process.env.SOAK_SECONDS ?? 300);
const SAMPLES = 10;

const startServer = () =>
  listenOnLoopback(
    createServer({ keepAliveTimeout: 0 }, (request, response) =>
      request.resume().on("end", () => response.end("x".repeat(request.url.includes("large") ? 100_000 : 100))),
    ),
  );
const [steady, flapping] = [useServer(startServer), useServer(startServer)];
const gateway = useGateway({ inspect: true, discardLogs: true });

test(`memory stays flat over ${SECONDS} s of mixed traffic, edits and a flapping node`, {
  timeout: (SECONDS + 120) * 1000,
}, async () => {
  const checks = { active: { http_path: "/status" }, passive: {} };
  const upstream = (form) => ({ nodes: { [steady[form]]: 1, [flapping[form]]: 1 }, checks });
  const configure = (version) =>
    gateway.put("configs", {
      consumers: [{ username: "ann", plugins: { "key-auth": { key: "k" } } }],
      routes: [
        {
          id: "fetch",
          uri: "/fetch/*",
          desc: String(version),
          upstream: upstream("namedNode"),
          plugins: { "key-auth": {}, cors: {}, "request-id": {} },
        },
        { id: "socket", uri: "/socket/*", upstream: upstream("node") },
        {
          id: "limited",
          uri: "/limited/*",
          upstream: upstream("namedNode"),
          plugins: { "limit-count": { count: 1000, time_window: 1, key: "arg_user" } },
        },
        {
          id: "lambda",
          uri: "/lambda/*",
          plugins: {
            "aws-lambda": {
              function_uri: steady.namedUrl,
              authorization: { iam: { accesskey: "a", secretkey: `b${version}` } },
            },
          },
        },
      ],
    });
  await configure(0);

  let served = 0;
  const clients = ["/fetch/small", "/fetch/large", "/socket/small", "/limited/small", "/lambda/small", "/absent"].map(
    (path) => async () => {
      // Paths and keys never repeat, so a cache without a bound would grow.
      const reply = await gateway.fetch(`${path}/${served}?user=${served++}`, {
        method: "PUT",
        body: "body",
        headers: { apikey: "k" },
      });
      await reply.arrayBuffer().catch(() => {});
      expect(reply.status).toBe(path === "/absent" ? 404 : 200);
    },
  );
  const heapOf = async (worker) => {
    const inspector = await inspect(gateway, worker);
    return inspector.heapMegabytes().finally(inspector.close);
  };

  const samples = [];
  for (let sample = 0, version = 0; sample < SAMPLES; sample++) {
    await underLoad(clients, SECONDS, async () => {
      for (const end = Date.now() + (SECONDS * 1000) / SAMPLES; Date.now() < end; await pause(1000)) {
        await configure(++version);
        await (version % 10 < 3 ? flapping.stop() : flapping.start());
      }
    });
    samples.push({
      served,
      resident: residentMegabytes(gateway.pid),
      isolate: await heapOf("isolate-0"),
      objects: await heapOf(OBJECT_HOST),
    });
  }
  console.table(samples);

  // The first samples cover compiling and the filling of bounded caches.
  const [settled, last] = [samples[2], samples.at(-1)];
  expect(last.isolate - settled.isolate).toBeLessThan(2);
  expect(last.objects - settled.objects).toBeLessThan(2);
  expect(last.resident).toBeLessThan(Math.max(...samples.slice(0, SAMPLES / 2).map(({ resident }) => resident)) * 1.2);
});
