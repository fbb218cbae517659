import { requireTenant } from "./require-tenant.ts";

// The pulsegate command reads this list too, to check configuration files offline.
export default [requireTenant];
