import { CONNECTION_FIELDS, type DescribedPlugins, type Descriptions, NO_EFFECT, under } from "../shape.ts";

const FORMATS: Descriptions = {
  log_format: "Replaces the entry. A value such as `$host` is a variable, and any other stands as it is.",
  log_format_extra: "Adds keys to the standard entry, and is written like `log_format`.",
};

/** What every logger takes. */
export const LOGGER_FIELDS: Descriptions = {
  ...FORMATS,
  batch_max_size: "A batch is sent as soon as it has this many entries.",
  inactive_timeout: "Seconds without a new entry after which a batch is sent.",
  buffer_duration: "Seconds after its first entry at which a batch is sent. No batch waits more than 10.",
  max_retry_count: "How many times a batch that failed is tried again.",
  retry_delay: "Seconds between a failure and the next attempt.",
  name: NO_EFFECT,
  ssl_verify: CONNECTION_FIELDS.ssl_verify as string,
};

export const LOGGER_BODY_FIELDS: Descriptions = {
  include_req_body: "Logs the start of the request's body.",
  include_req_body_expr: "A `vars` expression that must hold too for the request's body to be logged.",
  max_req_body_bytes: "How many bytes of the request's body are logged, up to 1 MiB.",
  include_resp_body: "Logs the start of the response's body.",
  include_resp_body_expr: "A `vars` expression that must hold too for the response's body to be logged.",
  max_resp_body_bytes: "How many bytes of the response's body are logged, up to 1 MiB.",
};

const metadata: Descriptions = {
  ...FORMATS,
  max_pending_entries: "How many entries of one configuration an isolate may hold. Later ones are dropped.",
};

const WITH_BODIES = { ...LOGGER_FIELDS, ...LOGGER_BODY_FIELDS };
const TIMEOUT = "Seconds for one attempt, up to 15.";
const ENDPOINTS: Descriptions = {
  endpoint_addrs: "The servers' URLs, which take turns.",
  endpoint_addr: "One server's URL, in place of `endpoint_addrs`.",
};

export const LOGGER_PLUGINS: DescribedPlugins = {
  "http-logger": {
    about: "Posts an entry for each request to an HTTP server, in batches.",
    fields: {
      uri: "Where the batches are posted.",
      auth_header: "The whole value of the Authorization header.",
      timeout: TIMEOUT,
      concat_method: "`json` sends a list, or one object if `batch_max_size` is 1. `new_line` sends an object a line.",
      ...WITH_BODIES,
    },
    metadata,
  },
  "loki-logger": {
    about: "Pushes an entry for each request to Grafana Loki, in batches.",
    fields: {
      endpoint_addrs: ENDPOINTS.endpoint_addrs as string,
      endpoint_uri: "The path that is added to a server's URL.",
      tenant_id: "The value of the X-Scope-OrgID header.",
      headers: "Further headers, such as Authorization.",
      log_labels: "The stream's labels. Each value is a template, and is cut at 680 characters.",
      timeout: "Milliseconds for one attempt, up to 15,000.",
      ...CONNECTION_FIELDS,
      ...WITH_BODIES,
    },
    metadata,
  },
  "elasticsearch-logger": {
    about: "Indexes an entry for each request in Elasticsearch or OpenSearch, in batches.",
    fields: {
      ...ENDPOINTS,
      field: "Where entries go.",
      "field.index": "The index. It is a template, and may hold a date such as `{%Y.%m.%d}`.",
      auth: "Credentials for Basic authentication.",
      "auth.username": "The user's name.",
      "auth.password": "The user's password.",
      headers: "Further headers, which replace the plugin's own.",
      timeout: TIMEOUT,
      ...WITH_BODIES,
    },
    metadata,
  },
  "splunk-hec-logging": {
    about: "Sends an event for each request to Splunk's HTTP Event Collector, in batches.",
    fields: {
      endpoint: "The collector.",
      ...under("endpoint", {
        uri: "Its whole URL.",
        token: "Its token.",
        channel: "The value of the X-Splunk-Request-Channel header.",
        timeout: TIMEOUT,
        keepalive_timeout: CONNECTION_FIELDS["keepalive*"] as string,
      }),
      ...LOGGER_FIELDS,
    },
    metadata,
  },
  "clickhouse-logger": {
    about: "Inserts a row for each request into a ClickHouse table, in batches.",
    fields: {
      ...ENDPOINTS,
      user: "The user's name.",
      password: "The user's password, which may be empty.",
      database: "The database that has the table.",
      logtable: "The table, whose columns are the entry's keys.",
      timeout: TIMEOUT,
      ...WITH_BODIES,
    },
    metadata,
  },
  "google-cloud-logging": {
    about: "Writes an entry for each request to Google Cloud Logging, in batches.",
    fields: {
      auth_config: "A service account, with the fields of its key file.",
      ...under("auth_config", {
        client_email: "The account's address.",
        private_key: "The account's RSA key, in PEM form.",
        project_id: "The project that gets the entries.",
        token_uri: "Where access tokens come from.",
        entries_uri: "Where the batches are posted.",
        scope: "The OAuth scopes to ask for.",
        scopes: "Replaces `scope`.",
      }),
      resource: "The monitored resource that the entries belong to.",
      "resource.type": "Its type.",
      "resource.labels": "The labels that its type needs.",
      log_id: "The log's name within the project, URL-encoded.",
      ...LOGGER_FIELDS,
    },
    metadata,
  },
};
