import * as z from "zod";
import { connectionFields, describeError, discardBody, isNoRoom, toBytes } from "../../../plugin-api/helpers/index.ts";
import { definePlugin, type Exchange, fields, GatewayError } from "../../../plugin-api/index.ts";
import { type Question, questionsAbout, withoutCredentials } from "../questions.ts";
import { type Decision, denialOf, headersIn, parseDecision } from "./decision.ts";
import { inputOf } from "./input.ts";

const LARGEST_DECISION = 1024 * 1024;

const schema = z.object({
  host: fields.httpUri.refine((host) => !host.includes("?"), "may have no query"),
  policy: z.string().regex(/^[^\s?#]+$/, "expected the policy's path, such as shop/orders"),
  timeout: z.int().min(1).max(60_000).default(3000),
  send_headers_upstream: z.array(fields.headerName).default([]),
  with_route: z.boolean().default(false),
  with_service: z.boolean().default(false),
  with_consumer: z.boolean().default(false),
  ...connectionFields,
});

const unreachable = (cause: string) => new GatewayError(403, "the policy server could not be reached", `opa: ${cause}`);
const undecided = (cause: string) => new GatewayError(503, "the policy server gave no decision", `opa: ${cause}`);

export const opa = definePlugin({
  name: "opa",
  priority: 2001,
  schema,
  vouchesFor: (config) => withoutCredentials(config.send_headers_upstream),
  create(config) {
    const url = `${config.host.replace(/\/$/, "")}/v1/data/${config.policy.replace(/^\//, "")}`;
    const call = { method: "POST", headers: { "content-type": "application/json" }, timeout: config.timeout };

    async function ask(exchange: Exchange, question: Question): Promise<Decision> {
      const body = toBytes(JSON.stringify({ input: inputOf(exchange, question, config, Date.now()) }));
      exchange.memory.hold(body, body.length);
      const { response, failure } = await exchange.callService(url, { ...call, body });
      exchange.memory.release(body);
      if (failure) throw unreachable(failure.message);
      if (response.status >= 300) {
        discardBody(response);
        throw undecided(`it answered ${response.status}`);
      }
      const bytes = await exchange.readResponseBody(response, LARGEST_DECISION).catch((error: unknown) => {
        throw isNoRoom(error) ? error : unreachable(describeError(error));
      });
      if (!bytes) throw undecided(`its reply is longer than ${LARGEST_DECISION} bytes`);
      const decision = parseDecision(bytes);
      exchange.memory.release(bytes);
      if (!decision) throw undecided(`its reply holds no valid result; is ${config.policy} a package that it has?`);
      return decision;
    }

    return {
      async access(exchange) {
        let approval: Decision | undefined;
        for (const question of questionsAbout(exchange)) {
          const decision = await ask(exchange, question);
          if (decision.allow !== true) return denialOf(decision);
          approval ??= decision;
        }
        exchange.isPersonal = true;
        const granted = approval && headersIn(approval);
        for (const name of config.send_headers_upstream) {
          // The upstream may take a missing header to mean that nothing is restricted.
          if (granted?.unusable.includes(name.toLowerCase())) throw undecided(`its value for ${name} fits no header`);
          const value = granted?.headers.get(name) ?? undefined;
          if (value === undefined) exchange.headers.delete(name);
          else exchange.headers.set(name, value);
        }
        return undefined;
      },
    };
  },
});
