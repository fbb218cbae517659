/**
 * What each field means, by its dotted path. A path passes over list positions and the keys of maps, as in
 * `rules.count`. One that ends in `*` covers every field that starts so.
 */
export type Descriptions = Readonly<Record<string, string>>;

export interface PluginDescriptions {
  about: string;
  fields: Descriptions;
  consumer?: Descriptions;
  metadata?: Descriptions;
}

export type DescribedPlugins = Readonly<Record<string, PluginDescriptions>>;

export const under = (prefix: string, descriptions: Descriptions): Descriptions =>
  Object.fromEntries(Object.entries(descriptions).map(([path, text]) => [`${prefix}.${path}`, text]));

export const NO_EFFECT = "Accepted for compatibility with APISIX, and has no effect.";

export const CONNECTION_FIELDS: Descriptions = {
  ssl_verify: "Has no effect, because certificates are always verified.",
  "keepalive*": "Has no effect, because Cloudflare manages connections.",
};
