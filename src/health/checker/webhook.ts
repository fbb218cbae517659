import type { CheckerSettings } from "../../config/owned-upstreams.ts";
import { reveal } from "../../config/secrets.ts";
import { readSecretsOf } from "../../config/secrets-store/read-ahead.ts";
import type { Bindings } from "../../env.ts";
import { toBytes } from "../../http/bytes.ts";
import { HeaderMap } from "../../http/header-map.ts";
import { TransportError, uniformTimeouts } from "../../transport/contract.ts";
import { sendToUri } from "../../transport/fetch.ts";
import type { Transition } from "../contract.ts";
import { NOTIFY_TIMEOUT } from "./notifier.ts";

export const presentTransition = (event: Transition) => ({ ...event, time: new Date(event.time).toISOString() });

export async function postTransition(
  event: Transition,
  { name, upstream }: CheckerSettings,
  env: Bindings,
): Promise<void> {
  await readSecretsOf(upstream?.checks?.notify, env);
  const notify = reveal(upstream?.checks?.notify, env);
  if (!notify) return;
  const text = `${name}: ${event.node} is ${event.to} (${event.cause})`;
  const send = async () =>
    sendToUri(notify.uri, {
      method: "POST",
      headers: HeaderMap.of({ "content-type": "application/json", ...notify.headers }),
      body: toBytes(JSON.stringify({ text, upstream: `/apisix/${name}`, ...presentTransition(event) })),
      timeouts: uniformTimeouts(NOTIFY_TIMEOUT),
      statusOnly: true,
    });
  // A chat webhook's path is its credential, and the runtime's messages can quote it.
  const { status } = await send().catch((error: unknown) => {
    throw new Error(
      `the webhook could not be reached (${error instanceof TransportError ? error.kind : "bad URI or header"})`,
    );
  });
  if (status >= 300) throw new Error(`the webhook answered ${status}`);
}
