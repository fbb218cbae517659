import { expect, test } from "vitest";
import { useBench } from "../plugins/support.ts";
import { VIEWER_KEY } from "../support/gateway.ts";

const { gateway, upstream } = useBench();

test("a viewer cannot read the credential that a condition compares with, nor write its mask back", async () => {
  const route = (text, number) => ({
    uri: "/gated",
    upstream: upstream(),
    vars: [
      ["http_x_api_key", "in", [text, number, "$ENV://KEY"]],
      ["http_authorization", "~~", "^Bearer "],
      ["arg_page", "1"],
    ],
    plugins: { "key-auth": { _meta: { filter: [["arg_token", "!", "==", text]] } } },
  });
  await gateway.put("routes/gated", route("sesame", 731942058617));
  const { body } = await gateway.admin("GET", "routes/gated", undefined, { key: VIEWER_KEY });
  expect(body.value).toMatchObject(route("******", "******"));
  const refusal = await gateway.admin("PUT", "routes/gated", route("******", "******"));
  expect(refusal.body.error_msg).toContain("is a masked credential");
});
