import { type DescribedPlugins, type Descriptions, NO_EFFECT, under } from "../shape.ts";

const FAULT_SCOPE: Descriptions = {
  percentage: "The share of requests that get this fault. By default all do.",
  vars: "Lists of conditions. The fault applies when any one list holds.",
};

export const SHAPING_PLUGINS: DescribedPlugins = {
  "proxy-cache": {
    about: "Answers from the data centre's cache, with each caller's replies kept apart.",
    fields: {
      cache_strategy: "Decides how long a reply is fresh, and whether a bypass stores one. Both use the same cache.",
      cache_zone: NO_EFFECT,
      cache_key: "The variables and fixed texts that name what is asked for.",
      cache_bypass: "The request goes to the upstream when any of these is neither empty nor `0`.",
      no_cache: "The reply is not stored when any of these is neither empty nor `0`.",
      cache_method: "The methods whose replies are stored.",
      cache_http_status: "The statuses that are stored.",
      cache_ttl: "Seconds for which a reply is fresh. By default 10 with `disk`, and 300 with `memory`.",
      cache_control: "Obeys the client's `Cache-Control`, and with `memory` the upstream's lifetime.",
      cache_set_cookie: "Stores a reply that has `Set-Cookie`, without that header.",
      hide_cache_headers: "Removes `Cache-Control` and `Expires` from what the client gets.",
      consumer_isolation:
        "Keeps callers apart. Turn it off only where everyone who is admitted may have the same reply.",
      max_resp_body_size: "A body of this many bytes or more is passed on and not stored.",
      ignore_headers: "Request headers that do not tell callers apart.",
      cache_version: "Give it a new value to drop all that has been stored, in every data centre.",
      stale_if_error: "Seconds past its expiry for which a reply is served when the upstream fails.",
    },
  },
  "proxy-mirror": {
    about: "Sends a copy of each request to another server, and ignores its reply.",
    fields: {
      host: "The mirror's scheme, host and port.",
      path: "The path to send to. By default it is the client's.",
      path_concat_mode: "Whether `path` replaces the client's path or goes before it.",
      sample_ratio: "The share of requests that are copied.",
    },
  },
  "fault-injection": {
    about: "Delays requests or answers them with a chosen status, to test how clients cope.",
    fields: {
      delay: "Holds requests up.",
      "delay.duration": "Seconds to wait.",
      ...under("delay", FAULT_SCOPE),
      abort: "Answers requests in the upstream's place.",
      "abort.http_status": "The status to answer with.",
      "abort.body": "A template for the body.",
      "abort.headers": "Headers to answer with. Values are templates.",
      ...under("abort", FAULT_SCOPE),
    },
  },
  mocking: {
    about: "Answers with an example or with made-up data, and calls no upstream.",
    fields: {
      response_example: "A template for the body.",
      response_schema: "A JSON Schema of an object, from which a body is made up when there is no example.",
      response_status: "The status to answer with.",
      response_headers: "Headers to answer with. Values are templates.",
      content_type: "One of `application/json`, `application/xml`, `text/xml`, `text/plain` and `text/html`.",
      delay: "Seconds to wait before answering.",
      with_mock_header: "Adds `X-Mock-By: Pulsegate`.",
    },
  },
  "traffic-label": {
    about: "Sets request headers, by conditions and weights.",
    fields: {
      rules: "They are tried in order, until one sets headers.",
      "rules.match": "Conditions that must all hold. Without any, the rule takes every request.",
      "rules.actions": "One of these is chosen for each request.",
      "rules.actions.set_headers": "Headers to set. Values are templates.",
      "rules.actions.weight": "The action's share of the rule's requests.",
    },
  },
  gzip: {
    about: "Compresses responses for clients that accept gzip.",
    fields: {
      types: "The content types to compress, or `*` for all.",
      min_length: "A body that is known to have fewer bytes is left alone.",
      vary: "Adds `Vary: Accept-Encoding`.",
      comp_level: NO_EFFECT,
      http_version: NO_EFFECT,
      "buffers*": NO_EFFECT,
    },
  },
  "error-page": {
    about: "Replaces the body of the gateway's own errors with a page from the plugin's metadata.",
    fields: {},
    metadata: {
      enable: "Turns the pages on. Each other field is a page, named like `error_404`.",
      body: "The page. For 404, 500, 502 and 503 there is a plain one by default.",
      content_type: "The page's content type.",
    },
  },
};
