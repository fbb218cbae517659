import { useEffect, useMemo, useState } from "preact/hooks";
import type { Outline } from "../contract.ts";
import { type Api, ApiError, messageOf } from "./api.ts";
import { type Reading, Watch } from "./watch.ts";

export interface Live extends Reading {
  api: Api;
  /** Polls at once. The checker of the upstream with this key is read again, whatever the news. */
  refresh(key?: string): void;
}

const NEWS_INTERVAL = 2000;

/**
 * Runs `work` at once, and then `pause` after each end while the tab is visible. Without a pause it runs once.
 * Gives a function that starts it afresh, as a change in `inputs` does.
 */
function useRepeated(work: (isCurrent: () => boolean) => Promise<unknown>, inputs: unknown[], pause?: number) {
  const [round, setRound] = useState(0);
  const restart = () => setRound((earlier) => earlier + 1);
  useEffect(() => {
    let isCurrent = true;
    let timer: number | undefined;
    async function run() {
      if (pause && document.hidden) return;
      await work(() => isCurrent);
      if (pause && isCurrent) timer = setTimeout(run, pause);
    }
    void run();
    if (pause) document.addEventListener("visibilitychange", restart);
    return () => {
      isCurrent = false;
      clearTimeout(timer);
      document.removeEventListener("visibilitychange", restart);
    };
  }, [round, pause, ...inputs]);
  return restart;
}

export function useLive(api: Api, outline: Outline, withHealth: boolean, onRefused: () => void): Live {
  const [reading, setReading] = useState<Reading>({ outline, transitions: [] });
  const watch = useMemo(() => new Watch(api, outline, setReading), [api]);
  const poll = (isCurrent: () => boolean) =>
    watch.poll(withHealth).catch((error: unknown) => {
      if (isCurrent() && error instanceof ApiError && error.status === 401) onRefused();
    });
  const restart = useRepeated(poll, [watch, withHealth], NEWS_INTERVAL);
  function refresh(key?: string) {
    if (key) watch.doubt(key);
    restart();
  }
  return { ...reading, api, refresh };
}

export interface Loaded<Value> {
  value?: Value;
  problem?: string;
  retry(): void;
}

/** Loads again when `version` changes, or after each `pause`, and keeps the former value meanwhile. */
export function useLoaded<Value>(load: () => Promise<Value>, version: unknown, pause?: number): Loaded<Value> {
  const [{ value, problem }, setResult] = useState<{ value?: Value; problem?: string; of?: unknown }>({});
  // What the same question was last answered with is still worth seeing beside an error.
  const fail = (error: unknown) =>
    setResult((earlier) => ({ ...(earlier.of === version && earlier), problem: messageOf(error) }));
  const attempt = (isCurrent: () => boolean) =>
    load().then(
      (loaded) => isCurrent() && setResult({ value: loaded, of: version }),
      (error: unknown) => isCurrent() && fail(error),
    );
  return { value, problem, retry: useRepeated(attempt, [version], pause) };
}
