import { jsonReply, type Reply } from "../http/reply.ts";

/** APISIX's authentication and restriction plugins explain themselves under `message`, not `error_msg`. */
export const refusal = (status: number, message: string): Reply => jsonReply(status, { message });
