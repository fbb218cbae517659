import { useEffect, useRef, useState } from "preact/hooks";
import type { Outline } from "../contract.ts";
import { type Api, ApiError, type CheckerReport, messageOf } from "./api.ts";
import { shortKey } from "./format.ts";

export interface Reading {
  outline: Outline;
  health?: { time: number; reports: Map<string, CheckerReport> };
  /** Why the last poll failed. The rest is then from an earlier one. */
  problem?: string;
}

export interface Live extends Reading {
  api: Api;
  refresh(): void;
}

/** Each checker read is a billed call, so a larger fleet is read less often. */
const pauseAfter = ({ health }: Reading) => Math.min(Math.max(health?.reports.size ?? 0, 5), 60) * 1000;

async function read(api: Api, known: Outline, withHealth: boolean): Promise<Reading> {
  // First, because a key that is no longer valid would take the health request to the user's routes.
  const outline = (await api.currentRevision()) === known.revision ? known : await api.outline();
  if (!withHealth) return { outline };
  const reports = new Map((await api.checkers()).map((report) => [shortKey(report.name), report]));
  return { outline, health: { time: api.now(), reports } };
}

/** Polls while the tab is visible, one poll at a time. */
export function useLive(api: Api, outline: Outline, withHealth: boolean, onRefused: () => void): Live {
  const [reading, setReading] = useState<Reading>({ outline });
  const latest = useRef(reading);
  const [round, setRound] = useState(0);
  const refresh = () => setRound((earlier) => earlier + 1);

  useEffect(() => {
    let isCurrent = true;
    let timer: number | undefined;
    async function poll() {
      if (document.hidden) return;
      const next = await read(api, latest.current.outline, withHealth).catch((error: unknown) => {
        if (isCurrent && error instanceof ApiError && error.status === 401) onRefused();
        return { ...latest.current, problem: messageOf(error) };
      });
      if (!isCurrent) return;
      latest.current = next;
      setReading(next);
      timer = setTimeout(poll, pauseAfter(next));
    }
    void poll();
    document.addEventListener("visibilitychange", refresh);
    return () => {
      isCurrent = false;
      clearTimeout(timer);
      document.removeEventListener("visibilitychange", refresh);
    };
  }, [api, withHealth, round]);

  return { ...reading, api, refresh };
}

export interface Loaded<Value> {
  value?: Value;
  problem?: string;
  retry(): void;
}

/** Loads again when `version` changes, and keeps the former value meanwhile. */
export function useLoaded<Value>(load: () => Promise<Value>, version: unknown): Loaded<Value> {
  const [result, setResult] = useState<Omit<Loaded<Value>, "retry">>({});
  const [attempt, setAttempt] = useState(0);
  useEffect(() => {
    let isCurrent = true;
    load().then(
      (value) => isCurrent && setResult({ value }),
      (error: unknown) => isCurrent && setResult({ problem: messageOf(error) }),
    );
    return () => {
      isCurrent = false;
    };
  }, [version, attempt]);
  return { ...result, retry: () => setAttempt(attempt + 1) };
}
