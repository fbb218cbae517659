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
  scheme: string;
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
  service?: string;
  plugins: PluginOutline[];
  /** Keys of the upstreams it can reach. */
  upstreams: string[];
  functions: Pick<NodeOutline, "id" | "kind">[];
}

export interface ServiceOutline {
  id: string;
  name?: string;
  hosts: string[];
  plugins: PluginOutline[];
  upstreams: string[];
}

export interface ConsumerOutline {
  username: string;
  description?: string;
  group?: string;
  /** Its own, and then its group's. */
  plugins: PluginOutline[];
  credentials: { id: string; plugin?: string }[];
}

export interface Outline {
  role: "admin" | "viewer";
  revision: number;
  upstreams: UpstreamOutline[];
  routes: RouteOutline[];
  services: ServiceOutline[];
  consumers: ConsumerOutline[];
  globalPlugins: PluginOutline[];
}

// Times below are epoch milliseconds.

export type Availability = "healthy" | "unhealthy";

/** One kind of evidence that holds a node out. */
export interface Hold {
  evidence: "probes" | "traffic" | "outliers";
  /** Null when it ends with passed probes. */
  until: number | null;
  finding?: string;
  /** How many in a row took the node out. */
  failures?: number;
  /** How often it has gone out without a long spell of health in between. */
  strikes?: number;
  /** Each region's vote on the last probe. */
  regions?: Record<string, string | null>;
  /** The isolates that gave the evidence, their data centres, and how many isolates had traffic for the upstream. */
  sources?: { isolates: number; places: string[]; outOf?: number };
}

export interface NodeReading {
  id: string;
  status: "healthy" | "mostly_healthy" | "mostly_unhealthy" | "unhealthy";
  override: Availability | null;
  lastChange: { time: number; cause: string } | null;
  /** Of its last probe, while probes run. */
  latency: number | null;
  holds: Hold[];
  /** Set while it is out and probed. */
  probing?: { nextAt: number; interval: number; passed: number; needed: number };
}

export interface CheckerReading {
  name: string;
  running: boolean;
  nodes: NodeReading[];
  /** Set when its object did not answer. */
  error?: string;
}

/** The most checkers that can be asked for by name at once. */
export const MOST_NAMED = 20;

export interface Transition {
  upstream: string;
  node: string;
  from: Availability;
  to: Availability;
  cause: string;
  time: number;
}

/** What has happened since an earlier `bookmark`. */
export interface News {
  revision: number;
  bookmark: string;
  /** The checkers that are worth reading again. */
  changed: string[];
  transitions: Transition[];
}
