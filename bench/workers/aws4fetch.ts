import { AwsClient } from "aws4fetch";

const aws = new AwsClient({
  accessKeyId: "AKIDBENCH",
  secretAccessKey: "secret",
  service: "lambda",
  region: "us-east-1",
  retries: 0,
});

export default {
  fetch: ({ url, method, headers }: Request, env: { ORIGIN: string }) =>
    aws.fetch(env.ORIGIN + new URL(url).pathname, { method, headers }),
};
