import type { Descriptions } from "./shape.ts";

export const COMMON: Descriptions = {
  id: "The name by which other resources refer to this one. Without it, the position in the list is used.",
  name: "A name for people to read.",
  desc: "A description for people to read.",
  labels: "Your own labels, as names and values. The Admin API can filter by them.",
  create_time: "When it was created, in seconds since 1970. The gateway sets it, and ignores it in a file.",
  update_time: "When it was last changed, in seconds since 1970. The gateway sets it, and ignores it in a file.",
};

export const TIMEOUTS: Descriptions = {
  connect: "Seconds allowed for connecting to a node.",
  send: "The longest pause, in seconds, while the request is sent.",
  read: "The longest pause, in seconds, while the reply is awaited or read.",
};
