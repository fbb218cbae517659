import { createHash, randomBytes } from "node:crypto";
import type { HeaderMap } from "../../http/header-map.ts";
import { TransportError } from "../contract.ts";

/** RFC 6455, section 1.3. */
const ACCEPT_SUFFIX = "258EAFA5-E914-47DA-95CA-C5AB0DC85B11";

/** The gateway's own opening handshake with a node. It offers no extension, whatever the client did. */
export class Handshake {
  readonly #key = randomBytes(16).toString("base64");
  readonly headers: HeaderMap;

  constructor(clients: HeaderMap) {
    this.headers = clients.copy();
    this.headers.delete("sec-websocket-extensions");
    this.headers.set("sec-websocket-version", "13");
    this.headers.set("sec-websocket-key", this.#key);
  }

  /** What is wrong with the headers of the node's 101, if anything. */
  faultIn(answer: HeaderMap): TransportError | undefined {
    const expected = createHash("sha1")
      .update(this.#key + ACCEPT_SUFFIX)
      .digest("base64");
    if (answer.get("sec-websocket-accept") === expected && !answer.get("sec-websocket-extensions")) return undefined;
    return new TransportError("malformed", "malformed reply: a bad WebSocket handshake");
  }
}
