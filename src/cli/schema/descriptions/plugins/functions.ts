import { CONNECTION_FIELDS, type DescribedPlugins, type Descriptions, under } from "../shape.ts";

const CALL: Descriptions = {
  timeout:
    "Milliseconds to wait for the reply's headers and, when set, for each further piece of it. Without it the route's `timeout` applies.",
  max_req_body_size: "The largest request body, in bytes. A larger one gets 400.",
  binding: "The name of an mTLS, service or VPC binding of the Worker through which the function is reached.",
  ...CONNECTION_FIELDS,
};

const WEB_IDENTITY: Descriptions = {
  web_identity: "Signs in with an OIDC token, so that no key is stored. It takes one of `binding` and `token`.",
  "web_identity.binding": "The name of the Worker's `oidc_tokens` binding that issues the token.",
  "web_identity.token": "The token itself, usually as `$ENV://NAME`.",
};

export const FUNCTION_PLUGINS: DescribedPlugins = {
  "aws-lambda": {
    about: "Sends the request to an AWS Lambda function.",
    fields: {
      function_uri: "The function URL or API Gateway address. It is required, except with `invoke`.",
      authorization: "How the gateway proves who it is.",
      "authorization.apikey": "Sent as `x-api-key`, in place of the client's.",
      "authorization.iam": "Signs every request with SigV4.",
      ...under("authorization.iam", {
        accesskey: "The access key's id. It is required, except with `web_identity`.",
        secretkey: "The secret access key. It is required, except with `web_identity`.",
        session_token: "The session token of temporary credentials.",
        aws_region: "The region to sign for. Without it, the function's address decides, and otherwise `us-east-1`.",
        service:
          "The service to sign for: `lambda` for a function URL, and `execute-api` for API Gateway. Without it, the function's address decides.",
        role_arn: "A role to assume through STS. Its temporary credentials sign the requests.",
        external_id: "The external id that the role's trust policy asks for.",
        role_session_name: "The name of the role's session, as CloudTrail shows it.",
        sts_uri: "The address of STS, in place of the region's own.",
        ...WEB_IDENTITY,
      }),
      invoke: "Calls Lambda's Invoke API, so that the function needs no URL. It needs `authorization.iam`.",
      "invoke.function_name": "The function's name or ARN.",
      "invoke.qualifier": "A version or an alias.",
      "invoke.type": "`Event` answers 202 without waiting for the function.",
      "invoke.payload": "The format of the event: API Gateway's 2.0 or 1.0, or a load balancer's.",
      "invoke.stream": "Passes the reply on while the function writes it.",
      ...CALL,
    },
  },
  "azure-functions": {
    about: "Sends the request to an Azure function.",
    fields: {
      function_uri: "The function's URL.",
      authorization: "How the gateway proves who it is. Without it, the master key in the metadata is used.",
      "authorization.apikey": "The function key, sent as `x-functions-key`.",
      "authorization.clientid": "Sent as `x-functions-clientid`.",
      "authorization.entra": "Gets a token from Microsoft Entra ID, and sends it as Bearer.",
      ...under("authorization.entra", {
        tenant_id: "The directory's id.",
        client_id: "The application's id.",
        client_secret: "The application's secret. It is required, except with `web_identity`.",
        ...WEB_IDENTITY,
        scope: "The scope to ask for, such as `api://APP-ID/.default`.",
        token_uri: "The token endpoint, for a cloud other than Azure's public one.",
      }),
      ...CALL,
    },
    metadata: {
      master_apikey: "The key for functions that have no `authorization`.",
      master_clientid: "The client id that goes with it.",
      master_hosts: "When set, only these hosts are sent the master key.",
    },
  },
  openwhisk: {
    about: "Sends the request to an Apache OpenWhisk action.",
    fields: {
      api_host: "The URL of OpenWhisk's API.",
      service_token: "The credential, as `user:password`.",
      namespace: "The action's namespace.",
      package: "The action's package, if it has one.",
      action: "The action's name.",
      result: "Asks for the action's result alone, without the record of its activation.",
      ...CALL,
      max_req_body_size: "The largest request body, in bytes. A larger one gets 413.",
    },
  },
  openfunction: {
    about: "Sends the request to an OpenFunction function.",
    fields: {
      function_uri: "The function's URL.",
      authorization: "How the gateway proves who it is.",
      "authorization.service_token": "The credential, as `user:password`. It is sent as Basic authentication.",
      ...CALL,
    },
  },
};
