import type { Topic } from "../contract.ts";
import type { Feed, Station } from "../feed.ts";
import { ConfigFeed } from "./config-feed.ts";
import { HealthFeed } from "./health-feed.ts";
import { TrafficFeed } from "./traffic-feed.ts";

/** Every kind of cargo. A new one is a `Feed` here, and a `Subscriber` in the isolate. */
const FEEDS = new Map<string, (station: Station, name: string) => Feed>([
  ["config", (station) => new ConfigFeed(station)],
  ["health", (station, name) => new HealthFeed(station, name)],
  ["traffic", (station) => new TrafficFeed(station)],
]);

/** Undefined for a kind that a later release sent. */
export const openFeed = ({ kind, name }: Topic, station: Station): Feed | undefined => FEEDS.get(kind)?.(station, name);
