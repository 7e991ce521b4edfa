import { configure, DeleteTask, tasks } from "nadle";

configure({ alias: (path) => (path.startsWith("packages/") ? path.slice("packages/".length) : undefined) });

// A root task also runs its namesakes in the workspaces, in the order of their package.json dependencies.
tasks.register("build", { group: "build", description: "Build every package" });

tasks.register("clean", {
  group: "build",
  description: "Delete what the builds wrote",
  run: DeleteTask,
  options: { paths: "packages/*/dist" },
});
