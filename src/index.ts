import { createGateway } from "./gateway.ts";

export * from "./package.ts";

export default createGateway();
