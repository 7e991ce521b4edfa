// The type checker runs over this file: each line either compiles or is expected not to.

import {
  CopyTask,
  configure,
  definePlugin,
  defineSpec,
  defineTask,
  DeleteTask,
  DownloadTask,
  ExecTask,
  goTask,
  Inputs,
  lazy,
  Outputs,
  packageScripts,
  ScriptTask,
  type TaskFields,
  type TaskSpec,
  TaskStatus,
  tasks,
  use,
} from "../nadle/index.js";

const Greet = defineTask<{ name: string }>({ run: ({ options, context }) => context.logger.log(options.name) });
const Wave = defineTask<{ times?: number }>({ run: async () => {} });
const spec: TaskSpec<{ name: string }> = { run: Greet, options: { name: "Ines" } };

tasks.register("empty");
tasks.register("group", { dependsOn: ["empty"], inputs: [Inputs.dirs("src"), Inputs.env("CI")], outputs: [] });
tasks.register("body", ({ context }) => context.progress(1, 2));
tasks.register("spec", { isolation: "fresh", run: async ({ context }) => context.checkpoint.save({ step: 1 }) });
tasks.register("typed", spec);
tasks.register("optional", { run: Wave });
tasks.register("computed", { run: Greet, options: (context) => ({ name: context.workingDir }) });
tasks.register("defined", defineSpec({ run: ExecTask, options: { command: "tsc" }, outputs: Outputs.dirs("dist") }));
tasks.register(
  "lazy",
  lazy(() => ({ run: CopyTask, options: { from: "a", into: "b", overwrite: "skip" } })),
);
tasks.register(
  "lazy-body",
  lazy(() => ({ run: ({ context }) => context.logger.log("hello") })),
);
tasks.register("go", { run: goTask<{ port: number }>("bin/plugin", "Serve"), options: { port: 80 } });
tasks.register("older", CopyTask, { from: "a", to: "b" }).config({ group: "files" });
tasks.register("older-optional", Wave).config(() => ({ dependsOn: "older" }));
tasks.register("older-computed", Greet, (context) => ({ name: context.workingDir }));
tasks.register("direct", ({ context }) => ExecTask.run({ context, options: { command: "ls" } }));

// @ts-expect-error The options are required.
tasks.register("bad", { run: Greet });
// @ts-expect-error The options are required in the older form too.
tasks.register("bad", ExecTask);
// @ts-expect-error An option has the wrong type.
tasks.register("bad", { run: ExecTask, options: { command: 1 } });
// @ts-expect-error An option is misspelt.
tasks.register("bad", { run: ExecTask, options: { command: "ls", arguments: [] } });
// @ts-expect-error A string is no declaration.
tasks.register("bad", { inputs: "src" });
// @ts-expect-error A variable is no output.
tasks.register("bad", { outputs: Inputs.env("CI") });
// @ts-expect-error There is no such log level.
configure({ logLevel: "warn" });

configure({ reporter: "diary", maxWorkers: "50%", cancelGrace: 100, alias: (path) => path.split("/").pop() });

const plugin = definePlugin<{ prefix: string }>({
  name: "logging",
  hooks: {
    afterTask: ({ logger, task, result, pluginOptions }) => logger.log(pluginOptions.prefix, task.label, result),
  },
  tasks: [{ name: "greet", task: Greet, optionsResolver: (context) => ({ name: context.workingDir }) }],
  reporters: [{ name: "diary", create: ({ logger }) => ({ onTaskFinish: (task) => logger.log(task.id) }) }],
});
use(plugin, { prefix: "built" });
// @ts-expect-error The plugin's options have the wrong type.
use(plugin, { prefix: 1 });

// The forms that are newer than the first release are accepted wherever a config writes them.
const newer = { timeout: "5m", inputs: Inputs.auto(), outputs: Outputs.auto() };
const newerSpec: TaskSpec<{ name: string }, TaskFields> = { ...newer, run: Greet, options: { name: "Ines" } };
tasks.register("newer", { ...newer, run: ({ context }) => context.progress(1, 2) }).config(newer);
tasks.register("newer-typed", newerSpec).config(() => newer);
tasks.register("newer-defined", defineSpec({ ...newer, run: ({ context }) => context.progress(1, 2) }));
tasks.register(
  "newer-lazy",
  lazy(() => ({ ...newer, run: CopyTask, options: { from: "a", into: "b", overwrite: "skip" } })),
);
tasks.register("delete", { run: DeleteTask, options: { paths: "dist", retryDelay: "1s" } });
tasks.register("delete-defined", defineSpec({ run: DeleteTask, options: { paths: "dist", retryDelay: "1s" } }));
tasks.register(
  "delete-lazy",
  lazy(() => ({ run: DeleteTask, options: { paths: "dist", retryDelay: "1s" } })),
);
tasks.register("download", DownloadTask, { url: "http://127.0.0.1/a", into: "b", stallTimeout: "1m" });
tasks.register("bun", ({ context }) => ScriptTask.run({ context, options: { script: "build", manager: "bun" } }));
packageScripts({ build: newer, test: { timeout: null } });
configure({ continue: "running", cancelGrace: "1s", heartbeatInterval: "1s", silenceTimeout: "1m" });
configure({ drainTimeout: "1s", promptTimeout: "5m" });
use({ name: "inline", tasks: [{ name: "wave", task: Wave, config: newer }] });
use(
  definePlugin({
    name: "newer",
    tasks: [{ name: "wave", task: Wave, config: newer }],
    hooks: { afterTask: ({ logger, result }) => result === TaskStatus.Skipped && logger.log("skipped") },
  }),
);
// @ts-expect-error A count is no time.
configure({ outputBuffer: "5m" });
// @ts-expect-error The paths are still required.
tasks.register("bad", { run: DeleteTask, options: { retryDelay: "1s" } });
