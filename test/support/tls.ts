import { execFileSync } from "node:child_process";
import { rm, writeFile } from "node:fs/promises";
import { createServer } from "node:https";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { listenOnLoopback } from "../../examples/stand-ins/listener.ts";

/** An HTTPS server on loopback with a new self-signed certificate for `names`. It echoes the SNI name and Host. */
export async function startTlsOrigin(names: string[]) {
  const subject = ["-subj", `/CN=${crypto.randomUUID()}`, "-addext", `subjectAltName=${names.join(",")}`];
  const key = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:prime256v1", "-nodes", "-keyout", "-"];
  const pem = execFileSync("openssl", ["req", "-x509", "-days", "1", ...key, ...subject], {
    encoding: "utf8",
    stdio: "pipe",
  });
  const certificate = pem.slice(pem.indexOf("-----BEGIN CERTIFICATE"));
  const requests = [];
  const server = createServer({ key: pem, cert: certificate }, ({ socket, headers, url }, response) => {
    requests.push({ sni: socket.servername, host: headers.host, url });
    response.end(JSON.stringify(requests.at(-1)));
  });
  return { ...(await listenOnLoopback(server)), certificate, requests };
}

/** Makes workerd trust `server`. Miniflare reads the setting as it loads, so the harness must be imported after this. */
export async function importHooksTrusting(server: { certificate: string }) {
  const file = join(tmpdir(), `pulsegate-test-${crypto.randomUUID()}.pem`);
  await writeFile(file, server.certificate);
  process.env.NODE_EXTRA_CA_CERTS = file;
  try {
    return await import("./hooks.ts");
  } finally {
    delete process.env.NODE_EXTRA_CA_CERTS;
    await rm(file);
  }
}
