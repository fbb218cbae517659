import { spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { mkdtemp, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout } from "node:timers/promises";
import { closedPort } from "../support/origin.ts";

export const ACCOUNT = { user: "gateway", password: "a-password" };

/** Debian puts it in a folder that only root has on its path. */
const env = { ...process.env, PATH: `${process.env.PATH}:/usr/sbin` };

const settingsFor = (directory: string, port: number) => `<yandex>
  <logger><level>error</level><console>1</console></logger>
  <listen_host>127.0.0.1</listen_host>
  <http_port>${port}</http_port>
  <path>${directory}/</path>
  <mark_cache_size>10000000</mark_cache_size>
  <users_config>${directory}/config.xml</users_config>
  <profiles><default/></profiles>
  <quotas><default/></quotas>
  <users><${ACCOUNT.user}>
    <password>${ACCOUNT.password}</password>
    <networks><ip>127.0.0.1</ip></networks><profile>default</profile><quota>default</quota>
  </${ACCOUNT.user}></users>
</yandex>`;

/** A ClickHouse server on loopback. */
export async function startClickHouse() {
  if (spawnSync("clickhouse-server", ["--help"], { env }).error)
    throw new Error("clickhouse-server is not on the path: install Debian's package of that name");
  const directory = await mkdtemp(join(tmpdir(), "pulsegate-clickhouse-"));
  const port = await closedPort();
  const url = `http://127.0.0.1:${port}`;
  await writeFile(join(directory, "config.xml"), settingsFor(directory, port));
  const child = spawn("clickhouse-server", [`--config-file=${directory}/config.xml`], { env, stdio: "ignore" });
  const exited = once(child, "exit");
  while (!(await fetch(`${url}/ping`).catch(() => undefined))?.ok) {
    if (child.exitCode !== null) throw new Error(`clickhouse-server ended with ${child.exitCode}`);
    await setTimeout(100);
  }

  return {
    url,
    async query(sql: string) {
      const response = await fetch(`${url}/?${new URLSearchParams(ACCOUNT)}`, { method: "POST", body: sql });
      if (!response.ok) throw new Error(await response.text());
      return response.text();
    },
    async stop() {
      child.kill("SIGKILL");
      await exited;
      await rm(directory, { recursive: true, force: true });
    },
  };
}
