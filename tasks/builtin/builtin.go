// Package builtin holds the built-in task types, which docs/reference/tasks.md describes. Its names are exported only
// so that other packages of this module can import them.
//
// Invariants: a task checks its options, and all else that it can, before it changes anything. A file is written under
// a temporary name and renamed, so it is whole or untouched and is never written through a link. Nothing is written
// outside the destination folder. Contents are streamed, and a task stops soon after its context ends.
package builtin

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"strings"

	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/tasks"
)

// Run carries out one call of a built-in. Its error is a *protocol.Failure, or the cause of ctx's end.
func Run(ctx context.Context, c tasks.Context, invocation tasks.Invocation) error {
	if ctx.Err() != nil {
		return context.Cause(ctx)
	}
	options, err := parseOptions(invocation.Type, invocation.Options)
	if err == nil {
		err = (&call{Invocation: invocation, ctx: ctx, outside: c, options: options}).run()
	}
	if err == nil {
		return nil
	}
	if ctx.Err() != nil {
		return context.Cause(ctx)
	}
	if failure, ok := errors.AsType[*protocol.Failure](err); ok {
		return failure
	}
	return failf("%s: %v", invocation.Type, err)
}

// call is one running invocation.
type call struct {
	tasks.Invocation
	ctx     context.Context
	outside tasks.Context
	options *options
	// root is the project's root, if a pattern needs it.
	root string
}

func (c *call) run() error {
	for _, t := range taskTypes {
		if t.name == c.Type {
			return t.run(c)
		}
	}
	return failf("There is no built-in task type '%s'.", c.Type)
}

func failf(format string, args ...any) *protocol.Failure {
	return protocol.Failf(protocol.TaskExecutionError, format, args...)
}

func (c *call) logf(channel protocol.Channel, format string, args ...any) {
	tasks.Logf(c.outside, channel, format, args...)
}

// checkOptions ends the reading of options. An unknown one is only a
// warning, because Nadle ignores it and its configs must run.
func (c *call) checkOptions() error {
	if c.options.err != nil {
		return c.options.err
	}
	for _, name := range c.options.unread() {
		c.logf(protocol.ChannelWarn, "%s has no option '%s'. Ignoring it.", c.Type, name)
	}
	return nil
}

func (c *call) absolute(path string) string {
	if filepath.IsAbs(path) {
		return filepath.Clean(path)
	}
	return filepath.Join(c.WorkingDir, path)
}

// shown is how a log line spells an absolute path.
func (c *call) shown(path string) string { return relative(c.WorkingDir, path) }

// getenv returns the value of the first of names that is not empty.
func (c *call) getenv(names ...string) string {
	for _, name := range names {
		value := ""
		for _, pair := range c.Env {
			if rest, ok := strings.CutPrefix(pair, name+"="); ok {
				value = rest
			}
		}
		if value != "" {
			return value
		}
	}
	return ""
}

// cannot words an error with the user's path, since err may name a temporary or relative one. Nil stays nil.
func cannot(action, path string, err error) error {
	if err == nil {
		return nil
	}
	if failure, ok := errors.AsType[*protocol.Failure](err); ok {
		return failure
	}
	return failf("Cannot %s '%s': %v.", action, path, rootCause(err))
}

func rootCause(err error) error {
	for errors.Unwrap(err) != nil {
		err = errors.Unwrap(err)
	}
	return err
}

func count(n int, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return fmt.Sprintf("%d %s", n, noun)
}
