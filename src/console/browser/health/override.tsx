import { Action, type Ask } from "../action.tsx";
import type { Live } from "../live.ts";
import { type AssessedNode, type Assessment, assess, isServing } from "./assess.ts";

interface Props {
  live: Live;
  upstream: Assessment;
  node: AssessedNode;
}

export const failsChecks = ({ report }: AssessedNode): boolean => report?.status.endsWith("unhealthy") ?? false;

export function OverrideButton({ live: { api, refresh }, upstream, node }: Props) {
  const address = <code>{node.id}</code>;

  async function mayDrain(ask: Ask) {
    // The screen can be a poll behind, and another node may have gone since.
    const others = assess(upstream, await api.checker(upstream.key)).nodes.filter(({ id }) => id !== node.id);
    if (others.some(isServing)) return true;
    const body = (
      <>
        Without {address}, {upstream.title} has no healthy node. Its requests will fail, or go to nodes that are down.
      </>
    );
    return ask({ title: "Drain the last healthy node?", body, verb: "Drain anyway" });
  }

  function mayRestore(ask: Ask) {
    const outcome = failsChecks(node) ? "It is failing them, so it will be down." : "It will take traffic.";
    const body = (
      <>
        {address} goes back to its health checks. {outcome}
      </>
    );
    return ask({ title: "Restore this node?", body, verb: "Restore" });
  }

  const isHeld = Boolean(node.report?.override);
  async function run(ask: Ask) {
    if (!(await (isHeld ? mayRestore : mayDrain)(ask))) return;
    await api.override(upstream.key, node.id, isHeld ? null : "unhealthy").finally(refresh);
  }
  return <Action label={isHeld ? "Restore" : "Drain"} subject={node.id} run={run} />;
}
