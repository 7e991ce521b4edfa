// Evaluates configs: all of them for a load, and only those that a task needs otherwise.

import { join } from "node:path";

import { ConfigurationError } from "../nadle/errors.js";
import { type Definition, registry, rootWorkspace } from "../nadle/registry.js";
import { definitions, type Field } from "./definitions.js";
import { applyEnv, changesSince, readEnv, reclaimEnv } from "./environment.js";
import { places } from "./failure.js";
import { guard, nextTurn } from "./guard.js";
import { adoptResources } from "./leftovers.js";
import { evaluateEntry, forgetModules } from "./loader.js";
import { terminals } from "./output.js";
import { Recording } from "./record.js";
import { ask, Request } from "./wire.js";

interface Workspace {
  readonly id: string;
  readonly path: string;
  readonly file?: string;
  /** The config's real path, if there is a config. */
  readonly entry?: string;
}

const project = ask(Request.Hello) as { root: string; workspaces: Workspace[]; terminals: object };
Object.assign(terminals, project.terminals);
const workspaces = new Map(project.workspaces.map((workspace) => [workspace.id, workspace]));
const initialEnv = readEnv();

const evaluated = new Set<Workspace>();
/** Whether every config was evaluated, in the project's order. */
let complete = false;
let active = rootWorkspace;

/** The folder of the workspace whose config or task is running. */
export function workspaceDir(): string {
  return join(project.root, workspaces.get(registry.workspace ?? active)?.path ?? ".");
}

/** Moves to the project's root if a task has deleted the current folder, in which Node can do little. */
export function leaveDeletedFolder(): void {
  try {
    process.chdir(process.cwd());
  } catch {
    process.chdir(project.root);
  }
}

async function evaluate(workspace: Workspace | undefined): Promise<void> {
  if (workspace?.entry === undefined || evaluated.has(workspace)) return;
  const file = workspace.entry;
  evaluated.add(workspace);
  reclaimEnv();
  registry.workspace = workspace.id;
  try {
    await guard(`The config ${file}`, async () => {
      await evaluateEntry(file);
      // What the config did not await, and its rejections, still belong to it.
      await nextTurn();
    });
  } catch (thrown) {
    const error = thrown instanceof Error ? thrown : new Error(String(thrown));
    // Reading the stack finds a better place, if there is one.
    if (typeof error.stack !== "string" || !places.has(error)) places.set(error, { file });
    throw error;
  } finally {
    registry.workspace = undefined;
    adoptResources();
  }
}

export async function requireAll(): Promise<void> {
  reclaimEnv();
  if (complete) return;
  if (evaluated.size > 0) {
    evaluated.clear();
    registry.clear();
    forgetModules();
    applyEnv(initialEnv);
  }
  for (const workspace of project.workspaces) await evaluate(workspace);
  complete = true;
}

/**
 * Evaluates the root's config and the task's own. Configs can depend on their
 * order, as when a shared module registers a task for whoever imports it first.
 * So if that fails or lacks the task, it starts over with all of them.
 */
export async function requireTask(workspace: string, name: string, script?: string): Promise<Definition> {
  const id = `${workspace}:${name}`;
  if (script !== undefined) {
    // A package script is registered nowhere, and only its onlyIf is needed.
    await evaluate(workspaces.get(rootWorkspace));
    const layers = registry.scripts.flatMap(([key, config]) => (key === script ? [config] : []));
    return { id, name, workspace, body: undefined, options: {}, layers, problem: undefined };
  }
  try {
    await evaluate(workspaces.get(rootWorkspace));
    await evaluate(workspaces.get(workspace));
  } catch {
    await requireAll();
  }
  if (!registry.tasks.has(id)) await requireAll();
  const definition = registry.tasks.get(id);
  if (definition === undefined) {
    throw new ConfigurationError(
      `Task ${name} was not registered when the configs were evaluated again. ` +
        "A config must register the same tasks each time.",
    );
  }
  active = workspace;
  return definition;
}

/** The tasks of a workspace that are registered so far. */
export function taskNames(workspace: string): string[] {
  return [...registry.tasks.values()].filter((task) => task.workspace === workspace).map((task) => task.name);
}

/** What configs and hooks have done to the environment. */
export function envChanges(): string[] {
  reclaimEnv();
  return changesSince(initialEnv);
}

export async function load(fields: readonly Field[]): Promise<object> {
  const recording = new Recording(project.workspaces.filter(({ id, file }) => file && id !== rootWorkspace).length > 1);
  let defined: object;
  let record: object;
  try {
    for (const workspace of project.workspaces) {
      await evaluate(workspace);
      if (workspace.entry !== undefined) recording.afterConfig(workspace.id);
    }
    complete = true;
    recording.afterConfigs();
    // Getters and toJSON() are the configs' code too.
    defined = JSON.parse(JSON.stringify(definitions(fields, project.workspaces.map(({ path }) => path)))) as object;
  } finally {
    record = recording.stop();
  }
  return { ...defined, env: envChanges(), record };
}
