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

// prestarted is the process of the next sandbox, which starts while this one works.
type prestarted struct {
	worker *supervise.Nested
	// conn is nil if the process could not be started.
	conn    *os.File
	network bool
}

// launch returns a function that starts a sandbox's process and passes it to started.
func launch(s *services, started func(*supervise.Nested)) sandbox.Launch {
	return func(args []string, conn *os.File, adjust func(*syscall.SysProcAttr)) error {
		self, err := process.Executable()
		if err != nil {
			return err
		}
		nested, err := s.Nest(tasks.Command{Name: self, Args: args, Files: []*os.File{conn}}, adjust)
		if err == nil {
			started(nested)
		}
		return err
	}
}

// prestart does nothing if a process is already waiting, or if it would count toward a limit.
func (all *sandboxes) prestart(s *services, p *policy.Policy) {
	if all.prestarted != nil || len(s.limits) > 0 {
		return
	}
	next, ready := prestarted{network: p.Network}, make(chan prestarted, 1)
	all.prestarted = ready
	go func() {
		// If this fails, the next sandbox starts its own.
		next.conn, _ = launch(s, func(nested *supervise.Nested) { next.worker = nested }).Prestart(next.network)
		ready <- next
	}()
}

// takePrestarted makes the prestarted process the running attempt's host, if its network setting fits.
func (all *sandboxes) takePrestarted(s *services, network bool) (*supervise.Nested, *os.File) {
	if all.prestarted == nil {
		return nil, nil
	}
	next := <-all.prestarted
	all.prestarted = nil
	if next.conn == nil {
		return nil, nil
	}
	if next.network == network && next.worker.UseAsHost(s.Job) {
		return next.worker, next.conn
	}
	s.Retire(next.worker.PID())
	_ = next.conn.Close()
	return nil, nil
}
