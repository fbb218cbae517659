import type { DescribedPlugins } from "../shape.ts";

export const GUARD_PLUGINS: DescribedPlugins = {
  "client-control": {
    about: "Limits the size of a request's body.",
    fields: { max_body_size: "A body of more bytes than this gets 413. 0 means no limit." },
  },
  cors: {
    about: "Lets pages on other origins call the route from a browser.",
    fields: {
      allow_origins:
        "The origins to allow, with commas between. `*`, the default, allows any, and `**` echoes the request's.",
      allow_methods: "The methods to allow, with commas between. `**` lists nine methods by name.",
      allow_headers: "The request headers to allow, with commas between. `**` echoes those asked for.",
      expose_headers: "The response headers that a page may read, with commas between.",
      max_age: "Seconds for which a browser may keep the answer to a preflight.",
      allow_credential: "Lets a page send cookies. It is refused together with any `*`, or with `**` for origins.",
      allow_origins_by_regex: "Patterns that replace `allow_origins`. Anchor each with `^` and `$`.",
      allow_origins_by_metadata: "Keys of the `allow_origins` map in the plugin's metadata.",
      timing_allow_origins: "The origins that are sent `Timing-Allow-Origin`, with commas between.",
      timing_allow_origins_by_regex: "Patterns for those origins.",
      strict: "Answers only real preflights, and removes the upstream's own CORS headers.",
    },
    metadata: { allow_origins: "Lists of origins by name, for `allow_origins_by_metadata`." },
  },
  "ip-restriction": {
    about: "Admits or refuses requests by the client's address.",
    fields: {
      whitelist: "Only these addresses and CIDR ranges are admitted.",
      blacklist: "These addresses and CIDR ranges are refused. Give one list or the other.",
      response_code: "The status of a refusal.",
      message: "The message of a refusal.",
    },
  },
};
