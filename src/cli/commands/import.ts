import { remember } from "../../support/bounded-map.ts";
import { firstFew } from "../../support/first-few.ts";
import { prepareDocument } from "../../validation/document.ts";
import { CommandError } from "../command-error.ts";
import { spellPath } from "../file/config-file.ts";
import { toFileText } from "../file/write.ts";
import type { Run } from "../invocation.ts";
import { type Note, toConfiguration } from "../openapi/convert.ts";
import { loadOpenApi } from "../openapi/load.ts";
import { loadPlugins } from "../project/plugins.ts";
import { plural } from "../terminal.ts";

const LISTED = 5;

export const run: Run = async (invocation) => {
  const {
    operands: [name = ""],
    flags,
    host,
    terminal,
  } = invocation;
  const { api, breaches } = await loadOpenApi(name, host.cwd);
  if (breaches.length > 0)
    terminal.warn(
      `warning: ${name} is not valid OpenAPI, so check the result:\n  ${firstFew(breaches, LISTED, "\n  ")}`,
    );
  const omissions = new Map<string, Set<string>>();
  const note: Note = (what, where) => {
    const places = remember(omissions, what, () => new Set());
    if (where) places.add(where);
  };
  const { routes, upstreams, origins } = toConfiguration(api, note);
  if (routes.length === 0) throw new CommandError(`${name} has no operation to make a route of.`);

  const plugins = await loadPlugins(invocation);
  for (const { list, index = 0, path, message } of prepareDocument({ routes, upstreams }, { plugins, env: undefined })
    .problems) {
    if (list === "routes" && path[2] === "plugins") {
      delete routes[index]?.plugins;
      note(`the check of requests, which the gateway refuses (${message})`, origins[index]);
    } else terminal.warn(`warning: mend ${spellPath(path)} by hand: ${message}`);
  }

  host.stdout.write(toFileText({ routes, upstreams }, flags.json ? "JSON" : "YAML"));
  terminal.warn(`Made ${plural(routes.length, "route")} and ${plural(upstreams.length, "upstream")}.`);
  if (omissions.size > 0) terminal.warn("Not carried over:");
  for (const [what, places] of omissions)
    terminal.warn(`- ${what}${places.size > 0 ? ` (${firstFew(places, LISTED)})` : ""}`);
  return 0;
};
