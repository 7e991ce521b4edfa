// The host's program: it does the worker's jobs, one at a time, and ends each with a result.

import { connect } from "../nadle/go-task.js";
import { abandonCalls, invoke, receiveOutput, receiveResult } from "./calls.js";
import { envChanges, leaveDeletedFolder, load, requireAll, requireTask, taskNames } from "./configs.js";
import type { Field } from "./definitions.js";
import { toFailure } from "./failure.js";
import { nextTurn } from "./guard.js";
import { watchResources } from "./leftovers.js";
import { provideNadle, startEpoch } from "./loader.js";
import { takeOverOutput } from "./output.js";
import { type Notify, notify } from "./plugins.js";
import { cancelAttempt, fallsIdle, isUnusable, resolveOptions, run, type TaskJob } from "./run.js";
import { mapStackTraces } from "./stack.js";
import { ask, freeze, listen, Message, type Reply, Request } from "./wire.js";

type Job = { readonly id: number } & (
  | { readonly type: "load"; readonly fields: Field[] }
  | { readonly type: "env" }
  | { readonly type: "require"; readonly workspace?: string; readonly name?: string; readonly script?: string }
  | ({ readonly type: "options" | "run" } & TaskJob)
  | { readonly type: "notify"; readonly notify: Notify }
);

let currentJob = 0;

async function perform(job: Job): Promise<unknown> {
  leaveDeletedFolder();
  switch (job.type) {
    case "load":
      return load(job.fields);
    case "env":
      return envChanges();
    case "require":
      await (job.workspace && job.name ? requireTask(job.workspace, job.name, job.script) : requireAll());
      return job.workspace && taskNames(job.workspace);
    case "options":
      return resolveOptions(job);
    case "run":
      return run(job);
    case "notify":
      return notify(job.notify);
  }
}

async function serve(job: Job): Promise<void> {
  currentJob = job.id;
  startEpoch();
  const result = await perform(job).then(
    (value) => ({ value }),
    (error: unknown) => ({ failure: toFailure(error) }),
  );
  abandonCalls();
  let unusable = job.type === "run" && isUnusable();
  // If an options function has left something behind, the host may run only that task's body.
  const dirty = job.type === "options" && !(await fallsIdle());
  try {
    ask(Request.Result, { ...result, unusable, dirty });
  } catch (error) {
    ask(Request.Result, { failure: toFailure(error), unusable });
  }
  if (job.type === "run" && !unusable) {
    // The outcome stands, whatever happens now.
    unusable = !(await fallsIdle());
    ask(Request.Idle, { unusable });
  }
  if (unusable) freeze();
}

function receive(kind: Message, message: unknown): void {
  switch (kind) {
    case Message.Job:
      // If even the result cannot be sent, only the end of the process can say so.
      serve(message as Job).catch(freeze);
      break;
    case Message.Cancel: {
      const { id, failure } = message as Reply;
      // After the job's own start, which may have come in the same read.
      void nextTurn().then(() => {
        if (id === currentJob) cancelAttempt(failure?.message ?? "The task was canceled.");
      });
      break;
    }
    case Message.CallOutput:
      receiveOutput(message as Parameters<typeof receiveOutput>[0]);
      break;
    case Message.CallResult:
      receiveResult(message as Parameters<typeof receiveResult>[0]);
      break;
  }
}

// Scripts compare this with their own path to see whether they are the program.
process.argv[1] = process.execPath;
process.execArgv = [];
takeOverOutput();
mapStackTraces();
provideNadle();
connect(invoke);
listen(receive);
watchResources();
ask(Request.Hello);
