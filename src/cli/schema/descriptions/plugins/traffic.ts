import type { DescribedPlugins } from "../shape.ts";

export const TRAFFIC_PLUGINS: DescribedPlugins = {
  "traffic-split": {
    about: "Divides requests among upstreams, by conditions and weights.",
    fields: {
      rules: "The first rule that matches decides.",
      "rules.match": "The rule applies when any entry holds, or when there is none.",
      "rules.match.vars": "Conditions that must all hold.",
      "rules.weighted_upstreams": "The targets. One that names no upstream stands for the route's own.",
      "rules.weighted_upstreams.upstream": "An upstream, written in place.",
      "rules.weighted_upstreams.upstream_id": "The id of an upstream.",
      "rules.weighted_upstreams.weight": "The target's share of the rule's requests.",
    },
  },
  "api-breaker": {
    about: "Answers for a route for a while after its upstream has kept failing.",
    fields: {
      break_response_code: "The status to answer with during a break.",
      break_response_body: "The body to answer with.",
      break_response_headers: "Headers to answer with. They are sent only with `break_response_body`.",
      "break_response_headers.key": "The header's name.",
      "break_response_headers.value": "The header's value.",
      max_breaker_sec: "Breaks last 2, 4, 8 seconds and so on, up to this.",
      unhealthy: "What starts a break.",
      "unhealthy.http_statuses": "The statuses that count as a failure.",
      "unhealthy.failures": "A break starts at each multiple of this many failures.",
      healthy: "What resets the count of failures.",
      "healthy.http_statuses": "The statuses that count as a success.",
      "healthy.successes": "How many successes in a row reset it.",
    },
  },
};
