// Package plugin lets a Go program provide task types to a Nadle config. The
// program calls [Serve], and the config names its binary and a type:
//
//	tasks.register("count", { run: goTask("bin/tools", "WordCount"), options: { file: "README.md" } });
//
// Invariants:
//   - A plugin runs one task at a time, in the task's working directory and with
//     its environment. What it writes to stdout and stderr is the task's output.
//   - Its process is reused, unless a task crashed it or left a goroutine running.
package plugin

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/tasks"
	"github.com/nadle-go/nadle/tasks/gohost"
)

// Type is a task type. Make one with [Define].
type Type struct {
	run func(ctx context.Context, task *Task, options json.RawMessage) error
}

// Types holds a plugin's task types by name.
type Types map[string]Type

// Define makes a task type from its body. The config's options are decoded into
// an Options as JSON, and one that it has no field for is an error. The body's
// context ends when the task is canceled or times out.
func Define[Options any](body func(ctx context.Context, task *Task, options Options) error) Type {
	return Type{run: func(ctx context.Context, task *Task, raw json.RawMessage) error {
		var options Options
		if len(raw) > 0 {
			decoder := json.NewDecoder(bytes.NewReader(raw))
			decoder.DisallowUnknownFields()
			if err := decoder.Decode(&options); err != nil {
				return fmt.Errorf("invalid options: %w", err)
			}
		}
		return body(ctx, task, options)
	}}
}

func (types Types) call(ctx context.Context, call tasks.Invocation, caller *gohost.Caller) (json.RawMessage, error) {
	taskType, ok := types[call.Type]
	if !ok {
		return nil, fmt.Errorf("the plugin %s has no task type %q; it has %s",
			call.Plugin, call.Type, strings.Join(slices.Sorted(maps.Keys(types)), ", "))
	}
	return nil, taskType.run(ctx, &Task{WorkingDir: call.WorkingDir, Args: call.Args, caller: caller}, call.Options)
}

// Task is the running task. Its methods are safe for concurrent use.
type Task struct {
	// WorkingDir is absolute, and is the process's directory too.
	WorkingDir string
	// Args are the arguments after -- on the command line.
	Args []string

	caller *gohost.Caller
}

// Errorf prints a message at level error. It does not fail the task.
func (t *Task) Errorf(format string, args ...any) { t.print(protocol.ChannelError, format, args...) }

// Warnf prints a warning.
func (t *Task) Warnf(format string, args ...any) { t.print(protocol.ChannelWarn, format, args...) }

// Logf prints a message at the default level.
func (t *Task) Logf(format string, args ...any) { t.print(protocol.ChannelLog, format, args...) }

// Infof prints a message at level info.
func (t *Task) Infof(format string, args ...any) { t.print(protocol.ChannelInfo, format, args...) }

// Debugf prints a message at level debug.
func (t *Task) Debugf(format string, args ...any) { t.print(protocol.ChannelDebug, format, args...) }

func (t *Task) print(channel protocol.Channel, format string, args ...any) {
	t.caller.Print(channel, append(fmt.Appendf(nil, format, args...), '\n'))
}

// Progress says how far the task is. The footer draws it as a bar.
func (t *Task) Progress(done, total int64, text string) {
	t.caller.Progress(protocol.Progress{Done: float64(done), Total: float64(total), Text: text})
}
