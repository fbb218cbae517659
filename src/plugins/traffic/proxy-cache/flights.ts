import { BoundedMap } from "../../../plugin-api/helpers/index.ts";

const HEARTBEAT = 1000;
/** The runtime can drop a request without telling it. Its heartbeat then stops. */
const SILENCE = 4 * HEARTBEAT;
const LONGEST_PAUSE = 50;
/** After a reply that could not be stored, the next is unlikely to be, so for this long nobody waits for it. */
const PASSING_TIME = 5000;

export type Outcome = "stored" | "unstorable" | "failed" | "abandoned";

/** One request's call to the node, for which others wait. It is plain data: no request may await another's promise. */
export interface Flight {
  aliveAt: number;
  outcome?: Outcome;
}

const flights = new BoundedMap<string, Flight>(10_000);

/** The call under way for `key`. One that has just landed counts for a request that began to look `since` before. */
export function flightFor(key: string, since: number, now: number): Flight | undefined {
  const flight = flights.get(key);
  if (!flight || flight.outcome === "abandoned") return undefined;
  if (!flight.outcome) return now - flight.aliveAt < SILENCE ? flight : undefined;
  if (flight.outcome === "unstorable") return now - flight.aliveAt < PASSING_TIME ? flight : undefined;
  return flight.outcome === "stored" && flight.aliveAt >= since ? flight : undefined;
}

/** Makes this request the one that calls the node. It must call the result with how that ended. */
export function lead(key: string): (outcome: Outcome) => void {
  const flight: Flight = { aliveAt: Date.now() };
  const beat = () => {
    flight.aliveAt = Date.now();
  };
  const heartbeat = setInterval(beat, HEARTBEAT);
  flights.set(key, flight);
  return (outcome) => {
    clearInterval(heartbeat);
    beat();
    flight.outcome ??= outcome;
  };
}

/** Undefined when `deadline` came first, or the waiting client left. */
export async function outcomeOf(flight: Flight, deadline: number, client: AbortSignal): Promise<Outcome | undefined> {
  for (let pause = 2; !flight.outcome; pause = Math.min(pause * 2, LONGEST_PAUSE)) {
    if (client.aborted || Date.now() >= deadline) return undefined;
    if (Date.now() - flight.aliveAt >= SILENCE) return "abandoned";
    await scheduler.wait(pause);
  }
  return flight.outcome;
}
