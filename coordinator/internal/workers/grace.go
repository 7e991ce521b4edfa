package workers

import (
	"context"
	"errors"

	"github.com/nadle-go/nadle/protocol"
)

// Stop is a cause for canceling a task on purpose, which gives it the longer of the two grace periods.
type Stop string

func (s Stop) Error() string { return string(s) }

// Grace returns the milliseconds that a task gets to end once ctx has ended, and whether it was stopped on purpose or
// by a signal.
func Grace(ctx context.Context, options protocol.Options) (grace int, stopped bool) {
	cause := context.Cause(ctx)
	if errors.As(cause, new(Stop)) || cause != nil && protocol.AsFailure(cause).Type == protocol.InterruptedError {
		return max(options.StopGrace, options.CancelGrace), true
	}
	return options.CancelGrace, false
}
