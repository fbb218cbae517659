export const IAM = {
  accesskey: "AKIDEAST",
  secretkey: "east-signing-secret",
  aws_region: "eu-west-1",
  service: "lambda",
};

/** Answering again, with nothing recorded. */
export async function restore(...standIns) {
  for (const standIn of standIns) {
    await standIn.setMode("ok");
    standIn.invocations.length = 0;
  }
}
