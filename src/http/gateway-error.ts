/** Ends a request with a JSON error. The message goes to the client; `logged` goes only to the log. */
export class GatewayError extends Error {
  readonly status: number;
  readonly logged: string | undefined;
  readonly headers: Record<string, string> | undefined;

  constructor(status: number, message: string, logged?: string, headers?: Record<string, string>) {
    super(message);
    this.status = status;
    this.logged = logged;
    this.headers = headers;
  }
}
