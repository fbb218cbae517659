import * as z from "zod";
import { discardBody, refusal } from "../../plugin-api/helpers/index.ts";
import { definePlugin, type Exchange, hooks, type OutgoingResponse, type Phases } from "../../plugin-api/index.ts";

const entry = z
  .record(z.string(), z.record(z.string(), z.unknown()))
  .refine((plugins) => Object.keys(plugins).length > 0, "expected an authentication plugin");

function discard(answer: Response | OutgoingResponse): void {
  if (answer instanceof Response) answer.body?.cancel().catch(() => undefined);
  else discardBody(answer);
}

export const multiAuth = definePlugin({
  name: "multi-auth",
  priority: 2600,
  schema: z.object({ auth_plugins: z.array(entry).min(2) }),
  innerPlugins: { at: "auth_plugins.*", authenticationOnly: true },
  review: ({ auth_plugins: entries }) =>
    entries.slice(0, -1).flatMap((plugins, index) =>
      Object.keys(plugins)
        .filter((name) => plugins[name]?.anonymous_consumer !== undefined)
        .map((name) => ({
          path: ["auth_plugins", index, name, "anonymous_consumer"],
          message: "lets every request pass, so later entries are never tried; move it to the last",
        })),
    ),
  create(_config, { inner: methods }) {
    if (methods.some((method) => method[hooks.around] ?? method[hooks.send]))
      throw new Error("it cannot run a plugin that has an around or a send handler");

    const chosen = ({ state }: Exchange) => state.get(methods) as Phases | undefined;
    const phases: Phases = {
      [hooks.identifies]: true,
      [hooks.credentials]: methods.flatMap((method) => method[hooks.credentials] ?? []),
      [hooks.hides]: methods.flatMap((method) => method[hooks.hides] ?? []),
      async rewrite(exchange) {
        const challenges = new Set<string>();
        const earlierCaller = exchange.consumerName;
        for (const method of methods) {
          const answer = (await method.rewrite?.(exchange)) || (await method.access?.(exchange));
          if (!answer) {
            // To let a request by without naming its caller is not to authenticate it.
            if (exchange.consumerName === undefined) continue;
            exchange.state.set(methods, method);
            method[hooks.prepare]?.(exchange);
            return undefined;
          }
          // It has named the caller and still refuses, so no later plugin may pass the request under that name.
          if (exchange.consumerName !== earlierCaller) return answer;
          const challenge = answer.headers.get("www-authenticate");
          if (challenge) challenges.add(challenge);
          discard(answer);
        }
        const response = refusal(401, "Authorization Failed");
        for (const challenge of challenges) response.headers.append("www-authenticate", challenge);
        return response;
      },
    };
    for (const phase of ["response", "log"] as const) {
      if (methods.some((method) => method[phase]))
        phases[phase] = (exchange: Exchange, response: OutgoingResponse) =>
          chosen(exchange)?.[phase]?.(exchange, response);
    }
    return phases;
  },
});
