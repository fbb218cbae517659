import type { DescribedPlugins } from "../shape.ts";

export const RESTRICTION_PLUGINS: DescribedPlugins = {
  "ua-restriction": {
    about: "Allows or refuses requests by their User-Agent.",
    fields: {
      allowlist: "Regular expressions, of which the User-Agent must match one.",
      denylist: "Regular expressions, of which the User-Agent must match none.",
      bypass_missing: "Lets a request with no User-Agent pass.",
      message: "The text of a refusal.",
    },
  },
  "referer-restriction": {
    about: "Allows or refuses requests by the host in their Referer.",
    fields: {
      whitelist: "The hosts that may pass. A leading * stands for any text.",
      blacklist: "The hosts that are refused. A leading * stands for any text.",
      bypass_missing: "Lets a request pass whose Referer is missing or is no HTTP URL.",
      message: "The text of a refusal.",
    },
  },
  "uri-blocker": {
    about: "Refuses requests whose path or query matches a rule.",
    fields: {
      block_rules: "Regular expressions that are looked for in the path and query.",
      case_insensitive: "Makes the rules ignore letter case.",
      rejected_code: "The status of a refusal.",
      rejected_msg: "The text of a refusal, which otherwise has no body.",
    },
  },
  "real-ip": {
    about: "Takes the client's address from what a trusted proxy says.",
    fields: {
      source: "The variable that holds the address, such as http_x_forwarded_for.",
      trusted_addresses: "The addresses and CIDR ranges of the proxies to believe. Without it, none is believed.",
      recursive:
        "Passes over trusted proxies in X-Forwarded-For, from the right, to the first address that is not one.",
    },
  },
  "request-validation": {
    about: "Refuses requests whose headers or body do not fit a JSON Schema.",
    fields: {
      header_schema: "A JSON Schema for the headers, as one object of strings.",
      body_schema: "A JSON Schema for the body, which is JSON or a form.",
      rejected_code: "The status of a refusal.",
      rejected_msg: "The text of a refusal, in place of its reason.",
      max_req_body_size: "The most bytes that a body may have. No more than 16 MiB can be held.",
    },
  },
};
