package yamlconfig

import (
	"slices"
	"sync"

	"github.com/nadle-go/nadle/internal/shape"
	"github.com/nadle-go/nadle/internal/taskfield"
	"github.com/nadle-go/nadle/tasks/builtin"
)

// layout holds the shapes of a config.
type layout struct{ config, task, script, builtins, workspaces *shape.Shape }

var configLayout = sync.OnceValue(func() *layout {
	key := shape.Optional
	plugin := shape.Record(
		shape.Required("plugin", shape.Word(), "The plugin's binary, absolute or relative to the workspace."),
		shape.Required("type", shape.Word(), "A task type that it serves."),
	)
	own := []shape.Member{
		key("run", shape.Either("a shell line, a built-in's name, or { plugin, type }", shape.Word(), plugin),
			"A shell line, a built-in's name, or a type of a Go plugin. Without it, the task only gathers dependencies."),
		key("options", shape.MapOf(&shape.Shape{Kind: shape.KindData}), "The options of a built-in or of a plugin's type."),
	}
	shell := key("shell", shape.Words(), "The program that runs the run text, with its arguments. By default, /bin/sh.")
	body := len(own)
	own = append(own, shell)
	var shared []shape.Member
	for _, field := range taskfield.YAML() {
		if field.Scripts {
			shared = append(shared, field.Member)
		} else {
			own = append(own, field.Member)
		}
	}
	command := key("command", shape.Text(),
		"A line to run in place of the script, which the package then need not have. An empty one runs nothing.")
	task, script := shape.Record(slices.Concat(own, shared)...), shape.Record(append(shared, command)...)
	defaults := shape.Record(slices.Concat(own[body:], shared,
		[]shape.Member{key("tasks", shape.MapOf(task), "Fields for every task of one name, in all workspaces.")})...)
	workspaces := shape.Words()
	config := shape.Record(
		key("tasks", shape.MapOf(task), "The workspace's tasks, by name."),
		key("scripts", shape.MapOf(script), "Package scripts to turn into tasks: build, web#build or //#build. Root only."),
		key("configure", shape.Record(options()...), "The project's options. A flag overrides them. Root only."),
		key("workspaces", workspaces, "Patterns of folders that are workspaces, even without a package.json. Root only."),
		key("links", shape.Words(), "The workspaces that this one depends on, by their paths."),
		key("defaults", defaults, "Fields for every task that does not set them. Root only."),
		key("$schema", shape.Text(), "This file's JSON Schema, for editors."),
	)
	config.IgnoredPrefix = "x-"
	return &layout{config, task, script, shape.Record(builtin.Shapes()...), workspaces}
})

// options are those of configure().
func options() []shape.Member {
	key := shape.Optional
	workers := shape.Either("a positive integer or a percentage", shape.Positive(), shape.Word())
	return []shape.Member{
		key("alias", shape.MapOf(shape.Text()), "Labels for workspaces, by their path."),
		key("shortcuts", shape.MapOf(shape.Word()),
			"Names for shell lines that call nadle, with filters, flags and arguments."),
		key("cache", shape.Boolean(), "Whether results are cached."),
		key("cacheDir", shape.Word(), "The cache's folder, relative to the root."),
		key("maxCacheEntries", shape.Positive(), "The cache entries to keep for each task."),
		key("maxCacheSize", shape.Either("a size or a number of bytes", shape.Word(), shape.Positive()),
			"The size, such as 10GB, past which the least recently used cache entries are evicted."),
		key("maxCacheAge", shape.Word(), "The time, such as 30d, after which an unused cache entry is evicted."),
		key("worktreeCache", shape.Boolean(), "Whether the caches of the repository's other git work trees give hits."),
		key("footer", shape.Boolean(), "Shows progress at the foot of the terminal."),
		key("parallel", shape.Boolean(), "Runs the requested tasks at the same time."),
		key("continue", shape.Either("true, false or running", shape.Boolean(), shape.OneOf("running")),
			"After a failure, goes on with what does not depend on it. With running, only lets the running tasks finish."),
		key("exact", shape.Boolean(), "Takes the names on the command line as they are written, and never guesses."),
		key("implicitDependencies", shape.Boolean(),
			"Whether a task waits for its namesakes in the workspaces that its own depends on."),
		key("logLevel", shape.OneOf("error", "log", "info", "debug"), "How much is printed."),
		key("reporter", shape.OneOf("default", "agent"), "Who the output is for."),
		key("outputStyle", shape.OneOf("stream", "prefixed", "grouped"), "How the output of tasks is kept apart."),
		key("replayLogs", shape.Boolean(), "Prints the stored output of a task that did not have to run."),
		key("ui", shape.Boolean(), "Shows the full-screen view. By default, a run with several services does."),
		key("minWorkers", workers, "A count, or a share of the cores such as 50%."),
		key("maxWorkers", workers, "A count, or a share of the cores such as 50%."),
		key("concurrency", workers, "As maxWorkers, but not capped by the number of cores."),
		key("remoteCache", shape.Text(), "The URL of a remote cache. Its token comes from NADLE_REMOTE_CACHE_TOKEN."),
		key("remoteCacheTeam", shape.Word(), "The team at the remote cache."),
		key("remoteCacheTimeout", shape.Either("seconds, or a time such as 2m", shape.Positive(), shape.Word()),
			"The seconds for which a transfer may stall. The default is 30."),
		key("remoteCacheReadOnly", shape.Boolean(), "Uploads nothing."),
		key("cancelGrace", shape.Duration(shape.Natural()),
			"Milliseconds between asking an attempt to stop and killing it."),
		key("heartbeatInterval", shape.Duration(shape.Positive()), "Milliseconds between a busy worker's heartbeats."),
		key("silenceTimeout", shape.Duration(shape.Positive()), "Milliseconds that a heartbeat may be overdue."),
		key("outputPolicy", shape.OneOf("block", "drop_new", "drop_oldest", "error"),
			"What happens to output that finds a worker's buffer full."),
		key("outputBuffer", shape.Positive(), "The 64 KiB chunks that a worker holds for a slow reader."),
		key("drainTimeout", shape.Duration(shape.Positive()), "Milliseconds for delivering a finished task's last output."),
		key("promptTimeout", shape.Duration(shape.Positive()), "Milliseconds to wait for the answer to a prompt."),
		key("maxHostMemory", shape.Positive(), "The size, in MiB, past which a Node process is not reused."),
	}
}
