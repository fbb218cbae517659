import type { Kind } from "../../../config/records.ts";
import { COMMON, TIMEOUTS } from "./common.ts";
import { type Descriptions, under } from "./shape.ts";
import { UPSTREAM } from "./upstream.ts";

export const LIST_DESCRIPTIONS: Record<Exclude<Kind, "credentials">, string> = {
  routes: "Each route says which requests it takes, which plugins they pass through, and where they go.",
  services: "Plugins, hosts and an upstream that several routes share through `service_id`.",
  upstreams: "Groups of nodes that serve requests, with their balancing, retries and health checks.",
  plugin_configs: "Sets of plugins that several routes share through `plugin_config_id`.",
  global_rules: "Plugins that run on every request, ahead of the route's own.",
  plugin_metadata: "Settings that apply to a plugin wherever it is used.",
  consumer_groups: "Plugins that several consumers share through `group_id`.",
  consumers: "The callers that authentication plugins know, and their further credentials.",
};

const TARGET: Descriptions = {
  ...COMMON,
  plugins: "The plugins to run, by name. Their priorities decide the order.",
  upstream: "The nodes that serve the requests, written in place.",
  upstream_id: "The id of the upstream that serves the requests. It takes precedence over `upstream`.",
  hosts: "The host names to take requests for, without a port. `*.example.com` matches subdomains at any depth.",
  enable_websocket: "Lets a WebSocket upgrade through.",
};

const PLUGIN_SET: Descriptions = { ...COMMON, plugins: "The plugins, by name." };

export const RESOURCE_DESCRIPTIONS: Record<Kind, Descriptions> = {
  routes: {
    ...TARGET,
    uri: "The path to match. `:name` matches one segment, and a final `*` matches the rest.",
    uris: "Several paths to match, in place of `uri`.",
    host: "One host name to take requests for, in place of `hosts`.",
    methods: "The methods to take. Without it, any method matches. GET does not imply HEAD.",
    remote_addr: "The address or CIDR range that the client must be in.",
    remote_addrs: "Several addresses or CIDR ranges, in place of `remote_addr`.",
    vars: 'Conditions that must all hold, such as `[["arg_version", "==", "2"]]`.',
    priority: "Among routes that fit a path equally well, the higher is tried first. The default is 0.",
    status: "0 switches the route off. The default is 1.",
    timeout: "Timeouts that replace the upstream's.",
    ...under("timeout", TIMEOUTS),
    service_id: "The id of a service that supplies whatever the route does not set itself.",
    plugin_config_id: "The id of a set of plugins to add. The route's own take precedence.",
  },
  services: TARGET,
  upstreams: UPSTREAM,
  plugin_configs: PLUGIN_SET,
  global_rules: PLUGIN_SET,
  plugin_metadata: { id: "The name of the plugin." },
  consumer_groups: PLUGIN_SET,
  consumers: {
    ...COMMON,
    username: "The consumer's name, which the node receives in `X-Consumer-Username`.",
    group_id: "The id of a consumer group, whose plugins apply to this consumer too.",
    plugins: "The consumer's credentials, under each authentication plugin's name, and other plugins for its requests.",
  },
  credentials: { ...PLUGIN_SET, id: "For a further credential of a consumer: `USERNAME/credentials/ID`." },
};

export const META = "Settings that every plugin takes.";

export const META_FIELDS: Descriptions = {
  disable: "Skips the plugin, including a configuration of it that this one overrides.",
  priority: "Replaces the plugin's priority. Within a phase, the higher runs first.",
  filter: "Conditions, written as in `vars`. The plugin runs only when they hold.",
  error_response: "Text or an object that replaces the body when the plugin answers 400 or above.",
};
