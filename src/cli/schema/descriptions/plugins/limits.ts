import { type DescribedPlugins, type Descriptions, NO_EFFECT } from "../shape.ts";

const LIMIT: Descriptions = {
  key_type: "Whether `key` is a variable's name without `$` (`var`) or a template (`var_combination`).",
  key: "What tells clients apart. A request that lacks it is counted by its address.",
  rejected_code: "The status of a rejection, which also carries `Retry-After`.",
  rejected_msg: "The message of a rejection.",
  allow_degradation: "Lets a request pass when its counter fails or is silent for 3 seconds. Otherwise it gets 500.",
  ipv6_prefix: "Counts an IPv6 network of this many bits as one client, wherever a key uses the address. 64 is usual.",
  policy: "Has no effect, because counts are always shared by the whole gateway.",
  "redis_*": NO_EFFECT,
  sync_interval: NO_EFFECT,
};

export const LIMIT_PLUGINS: DescribedPlugins = {
  "limit-count": {
    about: "Allows each client a number of requests in a period of time.",
    fields: {
      ...LIMIT,
      count:
        "How many requests a window allows. A template that gives no whole number above 0 makes the request a 400.",
      time_window: "The length of a window in seconds, or a template that gives it.",
      window_type:
        "A `fixed` window opens at a key's first request. A `sliding` one follows the clock, and counts the part of the last window that still overlaps.",
      key_type:
        "Whether `key` is a variable's name without `$` (`var`), a template (`var_combination`), or the same for all (`constant`).",
      rules: "Up to 32 limits, in place of `count` and `time_window`. They are charged in order until one refuses.",
      "rules.count": "How many requests this rule's window allows.",
      "rules.time_window": "The length of its window, in seconds.",
      "rules.key": "A template. The rule is skipped when none of its variables has a value.",
      "rules.header_prefix": "The `NAME` in `X-NAME-RateLimit-Limit`. The default is the rule's position.",
      group: "Resources that name the same group share counters, and must have the same settings.",
      show_limit_quota_header: "Sends `X-RateLimit-Limit`, `X-RateLimit-Remaining` and `X-RateLimit-Reset`.",
    },
    metadata: {
      limit_header: "The name of the header that gives the limit.",
      remaining_header: "The name of the header that gives the requests left.",
      reset_header: "The name of the header that gives the seconds left.",
    },
  },
  "limit-req": {
    about: "Holds each client to a steady rate of requests.",
    fields: {
      ...LIMIT,
      rate: "Requests a second. Those that come faster are held back to this rate.",
      burst: "How many requests may be in excess. Any more are rejected.",
      nodelay: "Sends the excess at once, without holding it back.",
    },
  },
  "limit-conn": {
    about: "Limits how many requests each client may have under way at once.",
    fields: {
      ...LIMIT,
      conn: "How many requests may be under way before any is held back, or a template that gives it.",
      burst: "How many more are held back and then sent, or a template that gives it. Any more are rejected.",
      default_conn_delay: "Seconds for which a request is held back, for each `conn` requests that are ahead of it.",
      only_use_default_delay: "Has no effect, because the delay never adapts.",
      rules: "Up to 32 limits, in place of `conn` and `burst`. A request needs a slot of each.",
      "rules.conn": "How many requests this rule lets be under way before any is held back.",
      "rules.burst": "How many more it holds back.",
      "rules.key": "A template. The rule is skipped when none of its variables has a value.",
      key_ttl: NO_EFFECT,
    },
  },
  workflow: {
    about: "Chooses a rejection or a limit for each request, by conditions.",
    fields: {
      rules: "The first rule that matches runs its action, and the rest are passed over.",
      "rules.case": "A condition, written like a route's `vars`. Without it the rule matches every request.",
      "rules.actions":
        "Pairs of a name and a configuration, of which only the first runs. The names are `return`, `limit-count` and `limit-conn`.",
    },
  },
};
