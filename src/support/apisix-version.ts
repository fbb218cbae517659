/** The APISIX whose API this is. Clients choose their dialect by it, so it cannot be the package's own version. */
export const APISIX_VERSION = "3.18.0";
