import { CONNECTION_FIELDS, type DescribedPlugins, type Descriptions, NO_EFFECT } from "../shape.ts";

const AUTHENTICATION: Descriptions = {
  hide_credentials: "Removes the credential, so that the upstream does not get it.",
  realm: "The realm in the `WWW-Authenticate` header of a refusal.",
  anonymous_consumer: "The consumer to use after any failure, including a wrong credential.",
};

export const IDENTITY_PLUGINS: DescribedPlugins = {
  "key-auth": {
    about: "Identifies the consumer by an API key.",
    fields: {
      header: "The header that holds the key.",
      query: "The query parameter that holds the key when the header is absent.",
      ...AUTHENTICATION,
    },
    consumer: { key: "The consumer's key. No two consumers may have the same." },
  },
  "basic-auth": {
    about: "Identifies the consumer by HTTP Basic authentication.",
    fields: AUTHENTICATION,
    consumer: {
      username: "The user name, which is compared exactly.",
      password: "The password. It is compared exactly, and may hold colons.",
    },
  },
  "jwt-auth": {
    about: "Identifies the consumer by a JSON Web Token.",
    fields: {
      header: "The header that holds the token, with or without `Bearer`.",
      query: "The query parameter that is read when the header is absent.",
      cookie: "The cookie that is read when both are absent.",
      key_claim_name: "The claim whose value is a consumer's `key`.",
      claims_to_verify: "Claims that must be present. `exp` and `nbf` are always checked if the token has them.",
      store_in_ctx: 'Gives your own plugins the claims, as `exchange.state.get("jwt_auth_payload")`.',
      ...AUTHENTICATION,
    },
    consumer: {
      key: "The claim's value that names this consumer.",
      algorithm: "The one algorithm that this consumer's tokens may use.",
      secret: "The shared secret, for an HS algorithm.",
      public_key: "The public key in PEM, for any other algorithm. RSA needs 2048 bits or more.",
      base64_secret: "Says that `secret` is written in base64.",
      lifetime_grace_period: "Seconds of leeway for `exp` and `nbf`.",
      exp: NO_EFFECT,
    },
  },
  "hmac-auth": {
    about: "Identifies the consumer by a signature over the request.",
    fields: {
      allowed_algorithms: "The algorithms that a client may use. By default, all three.",
      clock_skew: "Seconds by which `Date` may differ from the gateway's clock, either way.",
      signed_headers:
        "What the client must send and sign. The default is `@request-target` and `date`, plus `digest` when the body is checked.",
      validate_request_body: "Requires `Digest: SHA-256={base64}` of the body, even an empty one.",
      max_req_body_size: "The largest body to check, in bytes, up to 16 MiB. A larger one gets 413.",
      reject_replays: "Accepts each signature only once, worldwide. `clock_skew` may then be 3600 at most.",
      ...AUTHENTICATION,
    },
    consumer: {
      key_id: "The name that the client gives as `keyId`. No two consumers may have the same.",
      secret_key: "The secret with which the client signs requests.",
    },
  },
  "multi-auth": {
    about: "Identifies the consumer by the first of several authentication plugins that passes.",
    fields: { auth_plugins: "Two or more entries, each a plugin's name with the attributes that it takes on a route." },
  },
  acl: {
    about: "Admits or refuses consumers by their labels.",
    fields: {
      allow_labels: "For each label, the values to admit. A consumer that has none of them is refused.",
      deny_labels: "For each label, the values to refuse. This wins over `allow_labels`.",
      "external_user_*": "Has no effect, because acl reads only a consumer's labels.",
      rejected_code: "The status of a refusal.",
      rejected_msg: "The message of a refusal.",
    },
  },
  "attach-consumer-label": {
    about: "Sends the consumer's labels to the upstream as headers.",
    fields: { headers: "For each header, `$` and the name of the label that fills it." },
  },
  opa: {
    about: "Asks Open Policy Agent whether each request may pass.",
    fields: {
      host: "The server's URL, with its scheme and a DNS name.",
      policy: "The path of the policy's package under `/v1/data/`.",
      timeout: "Milliseconds to wait for the server.",
      send_headers_upstream:
        "Headers to copy from an approval's `headers` to the upstream. The client's own are always removed.",
      with_route: "Adds `input.route`.",
      with_service: "Adds `input.service`, when the route has one.",
      with_consumer: "Adds `input.consumer`, when the caller is known.",
      ...CONNECTION_FIELDS,
    },
  },
  "consumer-restriction": {
    about: "Admits or refuses requests by their consumer, consumer group, service or route.",
    fields: {
      type: "What the lists name. A request without that value gets 401.",
      blacklist: "These are refused.",
      whitelist: "All but these are refused.",
      allowed_by_methods: "Without a whitelist, this holds some consumers to certain methods and lets others pass.",
      "allowed_by_methods.user": "The consumer's name.",
      "allowed_by_methods.methods": "The methods that it may use.",
      rejected_code: "The status of a refusal.",
      rejected_msg: "The message of a refusal.",
    },
  },
  csrf: {
    about: "Refuses a write unless it repeats, in a header, a token that only this site's pages can read.",
    fields: {
      key: "The secret with which tokens are signed.",
      expires:
        "Seconds for which a token is valid. With 0 it never expires, and its cookie ends when the browser closes.",
      name: "The name of both the cookie and the header.",
      bind_to:
        "Variables, without `$`. A token is valid only while they have the values that they had when it was issued.",
    },
  },
  "forward-auth": {
    about: "Asks a service of yours whether each request may pass.",
    fields: {
      uri: "The service's URL, with a DNS name. A status below 300 lets the request pass.",
      request_method: "The method of the call. POST sends the client's body too.",
      request_headers: "The client's headers to send to the service.",
      upstream_headers:
        "Headers to copy from the service's reply to the upstream. The client's own are always removed.",
      client_headers: "Headers to copy from a refusal to the client, besides Content-Type and Content-Encoding.",
      client_headers_on_success:
        "Headers to copy from an approval to the client. Cookies are added to the upstream's, and other headers replace the upstream's.",
      extra_headers: "More headers to send to the service. Their values are templates.",
      timeout: "Milliseconds to wait for the service.",
      max_req_body_size: "With POST, the largest body to send, in bytes, up to 16 MiB. A larger one gets 413.",
      allow_degradation: "Lets requests pass while the service cannot be reached.",
      status_on_error: "The status to answer when the service cannot be reached.",
      ...CONNECTION_FIELDS,
    },
  },
};
