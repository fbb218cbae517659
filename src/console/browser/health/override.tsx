import type { NodeReading } from "../../contract.ts";
import { Action, type Ask } from "../action.tsx";
import type { Live } from "../live.ts";
import { type AssessedNode, type Assessment, assess, isServing } from "./assess.ts";

interface Props {
  live: Live;
  upstream: Assessment;
  node: AssessedNode;
}

export const failsChecks = ({ report }: AssessedNode): boolean => report?.status.endsWith("unhealthy") ?? false;

export function OverrideButtons({ live: { api, outline, refresh }, upstream, node }: Props) {
  const address = <code>{node.id}</code>;

  async function mayDrain(ask: Ask) {
    // The screen can be a poll behind, and another node may have gone since.
    const [report] = await api.health([upstream.key]);
    const whole = outline.upstreams.find(({ key }) => key === upstream.key) ?? upstream;
    const others = assess(whole, report).nodes.filter(({ id }) => id !== node.id);
    if (report?.error) throw new Error(report.error);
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

  function mayForce(ask: Ask) {
    const warning = failsChecks(node) ? " It is failing them now, so its requests may fail." : "";
    const body = (
      <>
        {address} will take traffic whatever its health checks find, until someone restores it.{warning}
      </>
    );
    return ask({ title: "Force this node up?", body, verb: "Force up" });
  }

  const setting = (override: NodeReading["override"], may: (ask: Ask) => Promise<boolean>) => async (ask: Ask) => {
    if (await may(ask)) await api.override(upstream.key, node.id, override).finally(() => refresh(upstream.key));
  };
  const isHeld = Boolean(node.report?.override);
  // The first button stays the same element, so that it keeps the keyboard's focus.
  return (
    <>
      <Action
        label={isHeld ? "Restore" : "Drain"}
        subject={node.id}
        run={isHeld ? setting(null, mayRestore) : setting("unhealthy", mayDrain)}
      />
      {!isHeld && <Action label="Force up" subject={node.id} run={setting("healthy", mayForce)} />}
    </>
  );
}
