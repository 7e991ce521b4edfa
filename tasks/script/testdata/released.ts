// A program written against the release a244c98, which reads values as that release typed them. It has to go on
// compiling as it is: when it fails, fix the module's types.

import {
  configure,
  type Declaration,
  DeleteTask,
  type DeleteTaskOptions,
  DownloadTask,
  type DownloadTaskOptions,
  definePlugin,
  defineSpec,
  defineTask,
  type EnvDeclaration,
  type GitDeclaration,
  type LazySpec,
  lazy,
  MaybeArray,
  type NadleBaseOptions,
  type NadleFileOptions,
  type NadlePlugin,
  type PluginTask,
  packageScripts,
  type ScriptConfiguration,
  ScriptTask,
  type ScriptTaskOptions,
  type SpecArg,
  type Task,
  type TaskConfiguration,
  type TaskSpec,
  TaskStatus,
  tasks,
  use,
} from "../nadle/index.js";

const seconds = (milliseconds?: number | null): number => (milliseconds ?? 0) / 1000;

function slower(fields: TaskConfiguration): TaskConfiguration {
  const inputs: readonly (Declaration | EnvDeclaration | GitDeclaration)[] = MaybeArray.toArray(fields.inputs ?? []);
  const outputs: readonly Declaration[] = MaybeArray.toArray(fields.outputs ?? []);
  return { ...fields, inputs, outputs, timeout: 2000 * seconds(fields.timeout) };
}

const spec: TaskSpec = { timeout: 1000 };
const defined = defineSpec({ timeout: 1000, run: ({ context }) => context.logger.log("hello") });
const deferred = lazy(() => ({ timeout: 1000 }));
const specs: SpecArg[] = [spec, defined, deferred];
for (const each of specs) {
  tasks.register("spec", each).config(slower("resolveSpec" in each ? each.resolveSpec() : each));
}
tasks.register("sum", { timeout: seconds(defined.timeout) + seconds(deferred.resolveSpec().timeout) });

interface Script extends ScriptConfiguration {
  readonly description: string;
}
const script: Script = { description: "Builds.", timeout: 1000 };
packageScripts({ build: script, test: { timeout: seconds(script.timeout) } });

const base: NadleBaseOptions = { cancelGrace: 100, continue: true };
const options: NadleFileOptions = { ...base, maxCacheEntries: 3 };
[base.cancelGrace, base.heartbeatInterval, base.silenceTimeout, base.drainTimeout, options.promptTimeout].map(seconds);
configure({ ...options, parallel: options.continue });

const Clean = defineTask<DeleteTaskOptions>({
  run: ({ options, context }) => DeleteTask.run({ context, options: { ...options, maxRetries: options.retryDelay } }),
});
const download: DownloadTaskOptions = { url: "http://127.0.0.1/a", into: "b" };
const run: ScriptTaskOptions = { script: "build" };
const Download: Task<DownloadTaskOptions> = DownloadTask;
const clean: TaskSpec<DeleteTaskOptions> = defineSpec({ run: DeleteTask, options: { paths: "dist" } });
const cleanLater: LazySpec<DeleteTaskOptions> = lazy(() => ({ run: DeleteTask, options: { paths: "dist" } }));
tasks.register("clean", clean);
tasks.register("clean-later", cleanLater);
tasks.register("clean-wrapped", Clean, { paths: "dist" });
tasks.register("download", { run: Download, options: download, timeout: seconds(download.stallTimeout) });
const groups = { npm: "a", pnpm: "b", yarn: "c" };
tasks.register("script", { run: ScriptTask, options: run, group: groups[run.manager ?? "npm"] });

function registerAll<Options>(task: Task<Options>, spec: TaskSpec<Options>, any: SpecArg<Options>): SpecArg<Options> {
  tasks.register("spec", spec);
  tasks.register("any", any);
  tasks.register<Options>("defined", defineSpec<Options>(spec));
  use({ name: "generic", tasks: [{ name: "task", task }] });
  return defineSpec<Options>(spec);
}
registerAll(DeleteTask, clean, cleanLater);
tasks.register<DeleteTaskOptions>("explicit", { run: DeleteTask, options: { paths: "dist" } });
tasks.register<DeleteTaskOptions>("explicit-older", DeleteTask, { paths: "dist" });
const derived: Parameters<typeof DeleteTask.run>[0]["options"] = { paths: "dist" };
seconds(derived.retryDelay);

const marks = { done: "+", failed: "!", "up-to-date": "=", "from-cache": "<", canceled: "-" };
const order: Record<TaskStatus, number> = {
  registered: 0,
  scheduled: 1,
  running: 2,
  finished: 3,
  "up-to-date": 3,
  "from-cache": 3,
  failed: 3,
  canceled: 3,
};
const extra: PluginTask = { name: "extra", task: Clean, config: { timeout: order[TaskStatus.Running] } };
const plugin = definePlugin({
  name: "budget",
  tasks: [extra],
  hooks: {
    beforeAll: ({ logger }) => logger.log(Object.values(TaskStatus).map((status) => order[status])),
    beforeTask: ({ logger, task }) => logger.log(seconds(task.configResolver().timeout), slower(task.configResolver())),
    afterTask: ({ logger, result }) => result && logger.log(marks[result]),
  },
});
const typed: NadlePlugin = plugin;
use(typed);
plugin.tasks?.map(({ config }) => seconds(config?.timeout));
