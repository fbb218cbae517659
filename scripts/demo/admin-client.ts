import { z } from "zod";
import { CommandError } from "../../src/cli/command-error.ts";

const storedResource = z.object({ modifiedIndex: z.number() });
const routePaths = z.object({ uri: z.string().optional(), uris: z.array(z.string()).optional() });
const routeList = z.object({ list: z.array(storedResource.extend({ key: z.string(), value: routePaths })) });

export interface StoredRoute {
  /** Below /apisix/admin, such as `routes/1`. */
  path: string;
  revision: number;
  uris: string[];
}

export interface AdminClient {
  /** The revision that last wrote a resource, if there is such a resource. */
  revisionOf(path: string): Promise<number | undefined>;
  routes(): Promise<StoredRoute[]>;
  put(path: string, value: object): Promise<void>;
  delete(path: string): Promise<void>;
}

export function urisOf(route: object): string[] {
  const { uri, uris = [] } = routePaths.parse(route);
  return uri === undefined ? uris : [uri];
}

export function adminClient(gatewayUrl: string, adminKey: string): AdminClient {
  async function call(method: string, path: string, value?: object): Promise<unknown> {
    const headers = { "x-api-key": adminKey, "x-change-author": "npm start", "x-change-message": "Load the examples" };
    const init = { method, headers, body: value && JSON.stringify(value) };
    const response = await fetch(`${gatewayUrl}/apisix/admin/${path}`, init).catch(() => {
      throw new CommandError("The gateway stopped before the examples were loaded.");
    });
    const text = await response.text();
    if (response.ok) return JSON.parse(text);
    if (response.status === 404 && method !== "PUT") return undefined;
    throw new CommandError(`${method} /apisix/admin/${path} gave ${response.status}: ${text.trim()}`);
  }

  return {
    revisionOf: async (path) => storedResource.optional().parse(await call("GET", path))?.modifiedIndex,
    async routes() {
      const { list } = routeList.parse(await call("GET", "routes"));
      return list.map(({ key, modifiedIndex, value }) => ({
        path: key.replace("/apisix/", ""),
        revision: modifiedIndex,
        uris: urisOf(value),
      }));
    },
    put: async (path, value) => void (await call("PUT", path, value)),
    delete: async (path) => void (await call("DELETE", path)),
  };
}
