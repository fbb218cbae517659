import type { DescribedPlugins, Descriptions } from "../shape.ts";

const HEADER_EDITS: Descriptions = {
  headers: "Headers to add, set and remove, in that order, or a plain map of headers to set. Values are templates.",
  "headers.add": "Headers to add to any that are there.",
  "headers.set": "Headers to replace. An empty value removes the header.",
  "headers.remove": "The names of headers to remove.",
};

export const REWRITING_PLUGINS: DescribedPlugins = {
  "proxy-rewrite": {
    about: "Changes the request's path, method, host or headers before it is sent on.",
    fields: {
      uri: "A template for the new path. It may have a query.",
      regex_uri:
        "Pairs of a pattern and a replacement, used when there is no `uri`. The first that matches replaces once.",
      use_real_request_uri_unsafe:
        "Patterns see the path and query as they were written, and captures are not escaped.",
      host: "The Host to send. An upstream's `pass_host` of `node` or `rewrite` overrides it.",
      method: "The method to send.",
      ...HEADER_EDITS,
    },
  },
  "response-rewrite": {
    about: "Changes the response's status, headers or body.",
    fields: {
      status_code: "The status to answer with.",
      body: "A fixed body to answer with.",
      body_base64: "Says that `body` is written in base64.",
      filters: "Replacements to make in the body, in place of `body`.",
      "filters.regex": "The pattern to look for.",
      "filters.replace": "The text to put in its place.",
      "filters.scope": "Replaces the first match (`once`) or all of them (`global`).",
      "filters.options": "Flags for the pattern. `i`, `m` and `s` have an effect.",
      max_resp_body_size: "With filters, a body of more bytes than this gives 502.",
      ...HEADER_EDITS,
      "headers.add": "Headers to add to any that are there, each as `Name: value`.",
      vars: "Conditions. The plugin acts only when they hold.",
    },
  },
  redirect: {
    about: "Answers with a redirect. It takes one of `uri`, `regex_uri` and `http_to_https`.",
    fields: {
      uri: "A template for the new address.",
      regex_uri: "A pattern and a replacement. A path that does not match is not redirected.",
      http_to_https: "Sends plain HTTP to HTTPS on port 443, with 301 for GET and HEAD and 308 for other methods.",
      ret_code: "The status of the redirect.",
      encode_uri: "Escapes the template's own text.",
      append_query_string: "Adds the client's query to the new address.",
    },
  },
};
