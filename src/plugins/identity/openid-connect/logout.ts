import { emptyReply, fromBase64, logProblem, textReply } from "../../../plugin-api/helpers/index.ts";
import type { Exchange, OutgoingResponse } from "../../../plugin-api/index.ts";
import { absolute, NOT_CACHED, redirectTo } from "./addresses.ts";
import type { Client } from "./client.ts";
import { providerFault } from "./provider-calls.ts";
import type { Session } from "./session.ts";

const PIXEL = "iVBORw0KGgoAAAANSUhEUgAAAAEAAAABCAYAAAAfFcSJAAAAC0lEQVR4nGNgAAIAAAUAAXpeqz8AAAAASUVORK5CYII=";

/** A provider signs a user out of several sites by loading each one's logout as an image. */
const wantsImage = ({ headers }: Exchange) => /^image\//.test(headers.get("accept") ?? "");

async function revokeTokens(client: Client, exchange: Exchange, { refreshToken, accessToken }: Session): Promise<void> {
  const report = (error: unknown) =>
    logProblem("openid_provider_failed", { route: exchange.routeId, cause: providerFault("revocation", error).logged });
  await Promise.all([
    refreshToken && client.revoke(exchange, refreshToken, "refresh_token").catch(report),
    accessToken && client.revoke(exchange, accessToken, "access_token").catch(report),
  ]);
}

/** The provider's part of a logout, once the gateway's own session has ended. */
export async function leaveProvider(
  client: Client,
  exchange: Exchange,
  session: Session | undefined,
): Promise<OutgoingResponse> {
  const { client_id: id, post_logout_redirect_uri: afterwards, revoke_tokens_on_logout: revokes } = client.config;
  const server = await client.provider.describe(exchange);
  if (session && revokes) await revokeTokens(client, exchange, session);
  if (wantsImage(exchange))
    return {
      ...emptyReply(200, { "content-type": "image/png", "cache-control": NOT_CACHED }),
      body: fromBase64(PIXEL),
    };

  const url = URL.parse(server.end_session_endpoint ?? "");
  if (url) {
    url.searchParams.set("client_id", id);
    if (session?.idToken) url.searchParams.set("id_token_hint", session.idToken);
    if (afterwards) url.searchParams.set("post_logout_redirect_uri", absolute(exchange, afterwards));
    return redirectTo(url.href);
  }
  if (afterwards) return redirectTo(afterwards);
  const page = textReply(200, "<html><body>Logged Out</body></html>", "text/html");
  page.headers.set("cache-control", NOT_CACHED);
  return page;
}
