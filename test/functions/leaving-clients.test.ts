import { expect, test } from "vitest";
import { useGateway, useOrigin } from "../support/hooks.ts";

const gateway = useGateway();
const tokens = useOrigin("hang");
const azure = useOrigin();
const server = useOrigin();

/** A token endpoint that answers when told to. */
function holdToken() {
  const asked = Promise.withResolvers();
  tokens.behave((_, response) =>
    asked.resolve(() => response.end(JSON.stringify({ access_token: "token", expires_in: 3600 }))),
  );
  return asked.promise;
}

function guardedFunction() {
  const entra = { tenant_id: "t", client_id: "c", client_secret: crypto.randomUUID(), scope: "s" };
  const authorization = { entra: { ...entra, token_uri: tokens.namedUrl } };
  return { "azure-functions": { function_uri: azure.namedUrl, authorization, timeout: 60_000 } };
}

test("a client that leaves while it fetches the token does not fail the others", async () => {
  await gateway.put("routes/1", { uri: "/a", plugins: guardedFunction() });
  const [asked, leaving] = [holdToken(), new AbortController()];
  const left = gateway.raw("/a", { signal: leaving.signal }).catch(() => {});
  const grant = await asked;
  leaving.abort();
  await left;
  await gateway.raw("/none");
  grant();
  expect((await gateway.fetch("/a")).status).toBe(200);
});

test("a client that leaves while it awaits another's token is not counted as under way for ever", async () => {
  const plugins = guardedFunction();
  await gateway.put("routes/other", { uri: "/other", plugins });
  // The function is chosen exactly while it has nothing under way.
  const nodes = [
    { weight: 3, function: plugins },
    { weight: 2, host: "localhost", port: server.port },
  ];
  await gateway.put("routes/1", { uri: "/a", upstream: { type: "least_conn", nodes } });
  const [asked, leaving] = [holdToken(), new AbortController()];
  const fetching = gateway.raw("/other");
  const grant = await asked;
  const left = gateway.raw("/a", { signal: leaving.signal }).catch(() => {});
  const chosen = async () => (await (await gateway.fetch("/a")).json()).port;
  await gateway.raw("/none");
  expect(await chosen()).toBe(server.port);
  leaving.abort();
  await left;
  await gateway.raw("/none");
  grant();
  await fetching;
  await expect.poll(chosen).toBe(azure.port);
});
