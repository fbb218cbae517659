/** What the Worker tells its own page. It has no place for a credential, and is no public API. */

export interface NodeOutline {
  id: string;
  kind: "server" | "lambda" | "azure" | "openwhisk" | "openfunction";
  weight: number;
  priority: number;
  /** Its weight keeps all traffic from it. */
  unused: boolean;
}

export interface UpstreamOutline {
  /** Its checker's name: `upstreams/1`, `routes/1`, or `routes/1:{path}` inside a plugin. */
  key: string;
  title: string;
  balancer: string;
  /** What can take a node out: active checks, the fleet's traffic, one isolate's own traffic, or nothing. */
  judgedBy: "probes" | "traffic" | "isolate" | "nothing";
  /** Epoch milliseconds. */
  createdAt: number;
  nodes: NodeOutline[];
}

export interface PluginOutline {
  name: string;
  disabled: boolean;
  /** The resource that the route inherits it from. */
  from?: string;
}

export interface RouteOutline {
  id: string;
  name?: string;
  disabled: boolean;
  methods: string[];
  hosts: string[];
  uris: string[];
  /** It also matches on `vars` or the client's address. */
  conditional: boolean;
  plugins: PluginOutline[];
  /** Keys of the upstreams it can reach. */
  upstreams: string[];
  functions: Pick<NodeOutline, "id" | "kind">[];
}

export interface Outline {
  role: "admin" | "viewer";
  revision: number;
  upstreams: UpstreamOutline[];
  routes: RouteOutline[];
  globalPlugins: PluginOutline[];
}
