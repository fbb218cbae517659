import { spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect, onTestFinished } from "vitest";
import { closedPort } from "../support/origin.ts";

function memberOf(name: string, clientPort: number, peerUrl: string, flags: Record<string, string>) {
  const url = `http://127.0.0.1:${clientPort}`;
  const settings = {
    ...flags,
    name,
    "listen-client-urls": url,
    "advertise-client-urls": url,
    "listen-peer-urls": peerUrl,
    "initial-advertise-peer-urls": peerUrl,
  };
  const launch = () =>
    spawn(
      "etcd",
      Object.entries(settings).map(([flag, value]) => `--${flag}=${value}`),
      { stdio: "ignore" },
    );
  let child = launch();
  const isRunning = () => child.exitCode === null && child.signalCode === null;
  const call = async (path: string, body = {}) => {
    const init = { method: "POST", body: JSON.stringify(body), signal: AbortSignal.timeout(5000) };
    return (await fetch(`${url}/v3/${path}`, init)).json();
  };
  return {
    /** By name, so that it is reached as a deployed gateway would reach it. */
    node: `localhost:${clientPort}`,
    call,
    status: () => call("maintenance/status"),
    stop: () => child.kill("SIGSTOP"),
    async kill() {
      if (isRunning()) await Promise.all([once(child, "exit"), child.kill("SIGKILL")]);
    },
    mend() {
      if (isRunning()) child.kill("SIGCONT");
      else child = launch();
    },
  };
}

/** Three etcd members on loopback, which last as long as the test. */
export async function startCluster() {
  if (spawnSync("etcd", ["--version"]).error) throw new Error("etcd is not on the path: install Debian's etcd-server");
  const directory = await mkdtemp(join(tmpdir(), "pulsegate-etcd-"));
  const ports = new Set<number>();
  while (ports.size < 6) ports.add(await closedPort());
  const peers = [...ports].slice(3).map((port, index) => [`member${index}`, `http://127.0.0.1:${port}`]);
  const members = peers.map(([name, peerUrl], index) =>
    memberOf(name, [...ports][index], peerUrl, {
      "data-dir": join(directory, name),
      "initial-cluster": peers.map((peer) => peer.join("=")).join(),
    }),
  );
  onTestFinished(async () => {
    await Promise.all(members.map((member) => member.kill()));
    await rm(directory, { recursive: true, force: true });
  });

  const statuses = () => Promise.all(members.map((member) => member.status()));
  await expect.poll(async () => (await statuses()).every(({ leader }) => leader)).toBe(true);
  return {
    members,
    async elect(member) {
      const targetID = (await member.status()).header.member_id;
      const leader = members[(await statuses()).findIndex(({ header, leader }) => header.member_id === leader)];
      await leader.call("maintenance/transfer-leadership", { targetID });
      await expect.poll(async () => (await statuses()).map((status) => status.leader)).toEqual(Array(3).fill(targetID));
    },
    /** The member that gave this reply. */
    async senderOf(reply) {
      return members[(await statuses()).findIndex(({ header }) => header.member_id === reply.header.member_id)];
    },
  };
}
