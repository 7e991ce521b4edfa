package worker

import (
	"os"
	"syscall"

	"github.com/nadle-go/nadle/tasks"
	"github.com/nadle-go/nadle/worker/policy"
	"github.com/nadle-go/nadle/worker/process"
	"github.com/nadle-go/nadle/worker/sandbox"
	"github.com/nadle-go/nadle/worker/supervise"
)

// spare is the process of the next sandbox, which starts while this one works.
type spare struct {
	worker *supervise.Nested
	// line is nil if it could not be started.
	line    *os.File
	network bool
}

// launch returns what starts a sandbox's process, and hands it to started.
func launch(s *services, started func(*supervise.Nested)) sandbox.Launch {
	return func(args []string, line *os.File, adjust func(*syscall.SysProcAttr)) error {
		self, err := process.Executable()
		if err != nil {
			return err
		}
		nested, err := s.Nest(tasks.Command{Name: self, Args: args, Files: []*os.File{line}}, adjust)
		if err == nil {
			started(nested)
		}
		return err
	}
}

// anticipate starts a spare like b, if another sandbox is likely.
func (bs *boxes) anticipate(s *services, b *box) {
	if (bs.used || b.policy.Strict) && b.sandbox.Weaker == "" {
		bs.startSpare(s, b.policy)
	}
	bs.used = true
}

// startSpare starts one unless there is one, or its start would count toward a limit.
func (bs *boxes) startSpare(s *services, p *policy.Policy) {
	if bs.spare != nil || len(s.limits) > 0 {
		return
	}
	next, ready := spare{network: p.Network}, make(chan spare, 1)
	bs.spare = ready
	go func() {
		// If this fails, the next sandbox starts its own.
		next.line, _ = launch(s, func(nested *supervise.Nested) { next.worker = nested }).Ahead(next.network)
		ready <- next
	}()
}

// takeSpare makes the spare the host of the running attempt, if there is one that fits.
func (bs *boxes) takeSpare(s *services, network bool) (*supervise.Nested, *os.File) {
	if bs.spare == nil {
		return nil, nil
	}
	next := <-bs.spare
	if bs.spare = nil; next.line == nil {
		return nil, nil
	}
	if next.network == network && next.worker.Employ(s.Job) {
		return next.worker, next.line
	}
	s.Retire(next.worker.PID())
	_ = next.line.Close() // Its process is gone.
	return nil, nil
}
